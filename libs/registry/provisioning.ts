// What a plan says of its provisioners, their links and their secrets.
import type { Config } from '../config/config.ts';
import { titleOf } from '../config/provisioner.ts';
import type { Account } from '../model/account.ts';
import { addLinksForRefs } from '../model/link.ts';
import { refuse, type Refusal, type Violation } from '../model/outcome.ts';
import { givenRefs, type Provisioning } from '../model/plan.ts';
import { routeWrite, type Belongs, type Standing } from '../model/routing.ts';
import { seal, type Secrets } from '../model/secrets.ts';
import type { Sql } from '../store/database.ts';
import { findLinks } from '../store/links.ts';
import { findRefUsers } from '../store/refs.ts';
import { describeFault, Fault } from '../telemetry/fault.ts';
import type { Assessment } from './checker.ts';

const NO_KEY = 'Set DIBS_SECRETS_KEY, such as to the output of: openssl rand -base64 32';

/** Checked at start, so that a missing DIBS_SECRETS_KEY is not first noticed by somebody who signs up. */
export function assertSecretsKey({ provision }: Config, keys: string[]): void {
  if (keys.length === 0 && provision.some(({ secrets }) => secrets.length > 0)) {
    throw new Fault(`A provisioner takes secrets, which Dibs encrypts while it holds them. ${NO_KEY}`);
  }
}

/** A `when` that throws, or that answers later, is a fault and never a "no". */
export const belongs: Belongs = ({ name, when }, account) => {
  if (!when) return true;
  try {
    const answer: unknown = when(structuredClone(account));
    if (!(answer instanceof Promise)) return Boolean(answer);
    answer.catch(() => undefined);
    throw new Fault('it must not be async');
  } catch (error) {
    throw new Fault(`${titleOf(name)} has a "when" that failed: ${describeFault(error)}`);
  }
};

/** Like `belongs`, but true if `when` throws. A broken `when` must not stop a suspension or a closure. */
export const mayBelong: Belongs = (entry, account) => {
  try {
    return belongs(entry, account);
  } catch {
    return true;
  }
};

export async function findStanding(
  sql: Sql,
  config: Config,
  account: Account,
  isOpen: boolean,
): Promise<Standing> {
  const rows = config.provision.length > 0 ? await findLinks(sql, account.id) : [];
  return { account, isOpen, links: addLinksForRefs(rows, account.refs, isOpen) };
}

export interface ForProvisioners {
  secrets?: Secrets;
  refs?: Record<string, string | null>;
}

/** A secret or a ref that no provisioner could take is a mistake in the request, whatever the account. */
export function refuseUnlisted(
  { provision }: Config,
  { secrets = {}, refs = {} }: ForProvisioners,
): Refusal | undefined {
  const unlisted = Object.keys(secrets).filter(
    (name) => !provision.some((entry) => entry.secrets.includes(name)),
  );
  if (unlisted.length > 0) {
    const message = 'No provisioner takes this secret. Leave it out, or list it in an entry of "provision".';
    const errors = unlisted.map((name) => ({ field: `secrets.${name}`, code: 'invalid', message }));
    return refuse('bad_request', 'The request has a secret that no provisioner takes.', errors);
  }
  const names = provision.map(({ name }) => name);
  // A ref of a provisioner that has left the configuration can still be removed.
  const unknown = Object.keys(refs).filter((name) => refs[name] !== null && !names.includes(name));
  if (unknown.length === 0) return undefined;
  const message = `No provisioner has this name. The configuration has: ${names.join(', ') || 'none'}.`;
  const errors = unknown.map((name) => ({ field: `refs.${name}`, code: 'invalid', message }));
  return refuse('bad_request', 'The request has a ref of an unknown provisioner.', errors);
}

interface Write extends ForProvisioners {
  account: Account;
  before?: Standing;
}

/** Adds to `assessment` whatever is wrong with the request's refs and secrets. */
export async function planProvisioning(
  { sql, config, secretsKeys: [key] }: { sql: Sql; config: Config; secretsKeys: string[] },
  { account, before, secrets = {}, refs = {} }: Write,
  assessment: Assessment,
): Promise<Provisioning> {
  // `when` is only ever given a valid account.
  if (assessment.broken.length > 0) return {};
  const hasSecrets = Object.keys(secrets).length > 0;
  const { provisioners, links } = routeWrite(
    config.provision,
    { account, before, refs, hasSecrets },
    belongs,
  );

  const given = givenRefs({ links }) ?? {};
  for (const { provisioner, state } of await findRefUsers(sql, account.id, given)) {
    assessment.conflicts.push(refConflict(provisioner, state === 'pending'));
    assessment.onlyBusy &&= state === 'pending';
  }
  assessment.broken.push(
    ...config.provision
      .filter((entry) => Object.hasOwn(given, entry.name) && !belongs(entry, account))
      .map(({ name }) => notThere(name)),
    ...Object.keys(secrets)
      .filter((name) => !provisioners.some((planned) => planned.secrets.includes(name)))
      .map(nobodyTakes),
  );

  const removed = Object.keys(refs).filter((name) => !links.some((link) => link.name === name));
  links.push(...removed.map((name) => ({ name, wanted: false, holds: 'nothing' as const, ref: null })));
  if (!hasSecrets) return { provisioners, links };
  if (!key) throw new Fault(NO_KEY);
  return { provisioners, links, sealedSecrets: seal(secrets, key) };
}

const refConflict = (name: string, isPending: boolean): Violation => ({
  field: `refs.${name}`,
  code: isPending ? 'pending' : 'taken',
  message: `This user is ${isPending ? 'being ' : ''}linked to another account.`,
});

const notThere = (name: string): Violation => ({
  field: `refs.${name}`,
  code: 'invalid',
  message: 'This provisioner\'s "when" leaves this account out, so it can have no user there.',
});

const nobodyTakes = (name: string): Violation => ({
  field: `secrets.${name}`,
  code: 'no_user',
  message: 'This write creates or changes no user in a system that takes this secret.',
});
