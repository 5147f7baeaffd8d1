// What must have happened in a run, for its silence to mean something.
import { isAcknowledged } from './checker/answers.ts';
import { followGracePeriods } from './checker/grace.ts';
import type { History, Write } from './checker/history.ts';
import { indexBy } from './checker/index-by.ts';
import type { Features } from './pool.ts';

export interface Evidence extends Pick<History, 'writes' | 'followed' | 'provisioned'> {
  /** By syncs that ran beside the load. */
  repaired?: Record<string, number>;
}

const BASIC = ['create', 'change', 'close', 'reserve'];
const MUST_SUCCEED = {
  basic: BASIC,
  all: [
    ...BASIC,
    'erase',
    'move',
    'transfer',
    'restore',
    'confirm',
    'import',
    'suspend',
    'reinstate',
    'grace',
  ],
};

export function kindOf({ intent: { kind, override, scope } }: Write): string {
  if (override) return 'transfer';
  return kind === 'change' && scope ? 'move' : kind;
}

/** How often the run met each case that only links, `when` and careless provisioners bring. */
export function countCases({
  writes,
  followed,
  provisioned,
  repaired = {},
}: Evidence): Record<string, number> {
  const callsAt = indexBy(provisioned, ({ provisioner, action }) => `${provisioner} ${action}`);
  const events = indexBy(followed, ({ type, data }) => [type, `${type} ${data.operationId}`]);
  const closersOf = indexBy(writes.filter(isAcknowledged), ({ intent }) =>
    ['close', 'erase'].includes(intent.kind) ? intent.accountId : [],
  );
  const updates = callsAt('profiles update').filter(
    ({ operationId }) => events(`account.updated ${operationId}`).length,
  );
  const graces = indexBy(events('account.suspended'), ({ data }) => data.closesAt && data.accountId);
  const heirsOf = indexBy(callsAt('login create'), ({ ref }) => ref);
  const refsOf = indexBy(callsAt('login create'), ({ account }) => account.id);

  const cases = {
    'A change turned "when" true': updates.filter(
      ({ account, previous }) => account.keys.email && !previous?.keys.email,
    ),
    'A change turned "when" false': updates.filter(
      ({ account, previous }) => !account.keys.email && previous?.keys.email,
    ),
    'The optional system was told of a suspension': callsAt('crm update').filter(
      ({ account }) => account.suspended,
    ),
    'A grace period ended in a closure': [...followGracePeriods(followed).due].filter(
      ({ type, data }) => type === 'account.closed' && closersOf(data.accountId).length === 0,
    ),
    'A grace period was called off': events('account.reinstated').filter(({ data, timestamp }) =>
      graces(data.accountId).some((grace) => grace.timestamp < timestamp),
    ),
    'A link delivered the undo of an abandoned write': provisioned.filter(
      ({ action, operationId, at = 0 }) =>
        action === 'undo' &&
        events(`operation.abandoned ${operationId}`).some(({ timestamp }) => Date.parse(timestamp) < at),
    ),
    'A restore was undone where rows are marked': callsAt('billing undo').filter(({ restores }) => restores),
    'An account was erased after its ref had gone to another': callsAt('login delete').filter(
      ({ account, erase, at = 0 }) => {
        const own = refsOf(account.id).findLast((call) => (call.at ?? 0) < at);
        const heir = heirsOf(own?.ref).findLast((call) => (call.at ?? 0) < at);
        return erase && heir !== own;
      },
    ),
  };
  return {
    ...Object.fromEntries(Object.entries(cases).map(([name, found]) => [name, found.length])),
    'A sync repaired an edited user beside the load': repaired.differs ?? 0,
  };
}

export function findUnproven(evidence: Evidence, features: Features): string[] {
  const proven = new Set(evidence.writes.filter(isAcknowledged).map(kindOf));
  const cases = features === 'all' ? Object.entries(countCases(evidence)) : [];
  return [
    ...MUST_SUCCEED[features].filter((kind) => !proven.has(kind)).map((kind) => `No ${kind} succeeded`),
    ...cases.filter(([, count]) => count === 0).map(([name]) => `This never happened: ${name}`),
  ];
}
