import type { DatedClaim } from '../../libs/model/claim.ts';
import { readKeyText } from '../../libs/model/read-keys.ts';
import { explainKey } from '../../libs/operations/explain.ts';
import { Checker } from '../../libs/registry/checker.ts';
import type { Ban } from '../../libs/registry/rules.ts';
import { assertRulesUnlessLocked } from '../../libs/store/key-types.ts';
import { loadDigest } from '../../libs/store/server.ts';
import { Fault } from '../../libs/telemetry/fault.ts';
import { print, tryTemporal, withDatabase, type GlobalOptions } from './environment.ts';
import { describeOperation, summarize } from './stuck.ts';

const VERDICTS = {
  free: 'is free',
  taken: 'is taken',
  retained: 'is retained',
  pending: 'is held for now',
  similar: 'is blocked by a look-alike',
  not_allowed: 'is not allowed',
  not_listed: 'is not listed',
  invalid: 'has a length or a form that its type refuses',
};

export function inspect(
  typeName: string,
  text: string,
  options: GlobalOptions & { scope?: string },
): Promise<void> {
  return withDatabase(options, async (db, { settings, config }) => {
    await assertRulesUnlessLocked(db, config.keys);
    const { valid, errors } = readKeyText(config.keys, typeName, text, options.scope);
    const [read] = valid;
    if (!read || errors.length > 0) throw new Fault(errors.map((e) => `${e.field}: ${e.message}`).join(' '));

    const { type, wanted } = read;
    const sources = {
      db,
      settings,
      checker: new Checker(db, config),
      digest: await loadDigest(db),
      temporal: () => tryTemporal(settings),
    };
    const { status, because, holder, similar, history, workflowId, workflowUrl, ...rest } = await explainKey(
      sources,
      read,
    );
    const operations = rest.operations.map((operation) => summarize(settings, operation));
    const holders = [...(holder ? [holder] : []), ...similar.filter(({ state }) => state)].map(
      ({ key, state, accountId, reservationId, since, expiresAt }) => {
        return { key, state, accountId, reservationId, since, expiresAt };
      },
    );

    print(
      options,
      {
        type: type.name,
        normalized: wanted.key,
        status,
        because,
        holders,
        operations,
        history,
        workflowId,
        workflowUrl,
      },
      [
        `The ${type.name} ${JSON.stringify(wanted.key)} ${VERDICTS[status]}.`,
        ...(because ? describeBan(because) : []),
        ...holders.map(describeHolder),
        ...operations.flatMap(describeOperation),
        ...history.map(
          ({ accountId, from, to }) =>
            `Account ${accountId} owned it from ${from.toISOString()} to ${to.toISOString()}.`,
        ),
        ...(operations.length === 0 && workflowUrl ? [`Workflow: ${workflowUrl}`] : []),
      ],
    );
  });
}

function describeBan({ list, entry, reservedName }: Ban): string[] {
  const inList = entry ? `It matches ${JSON.stringify(entry)} in` : 'It would have to be in';
  return [
    ...(reservedName ? [`It is a reserved name, or looks like one: "${reservedName}".`] : []),
    ...(list ? [`${inList} the list "${list}".`] : []),
  ];
}

type Holder = Pick<DatedClaim, 'key' | 'state' | 'accountId' | 'reservationId' | 'since' | 'expiresAt'>;

function describeHolder({ key, state, accountId, reservationId, since, expiresAt }: Holder): string {
  const account = accountId ? `account ${accountId}` : 'an erased account';
  const holder = reservationId ? `reservation ${reservationId}` : account;
  const until = expiresAt ? ` until ${expiresAt.toISOString()}` : state === 'retained' ? ', for ever' : '';
  return `${JSON.stringify(key)} is ${state ?? 'held'} by ${holder} since ${since.toISOString()}${until}.`;
}
