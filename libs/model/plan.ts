import type { Account } from './account.ts';
import type { Claimant, Override } from './claim.ts';
import type { WantedKey } from './key.ts';
import type { Holds } from './link.ts';
import type { NewVerification } from './verification.ts';

/** How long a key that is given up stays retained, in milliseconds, by type. */
export type Retentions = Record<string, number | 'forever'>;

export interface GivingUp {
  /** The types that lose a key. */
  givenUp: Retentions;
  /** How many retained keys the account may have of each. */
  retainLatest?: Record<string, number>;
}

interface Taking {
  /** In the order they are taken. */
  keys: WantedKey[];
  override?: Override[];
}

/** A provisioner that an operation will call. Its address and credentials stay in the configuration. */
export interface PlannedProvisioner {
  name: string;
  /** The names of the secrets that it is given. */
  secrets: string[];
  giveUpAfterMs: number;
  lookAgainAfterMs?: number;
  /** `create`: a change makes the account belong there. `check`: only see that the user with `ref` exists. */
  action?: 'create' | 'check';
  /** The existing user that the request links. */
  ref?: string;
  /** With `create`: the provisioner has had this account before. */
  restores?: true;
}

/** What the commit will make of the account's link to one provisioner. */
export interface PlannedLink {
  name: string;
  wanted: boolean;
  /** What the provisioner held when the plan was made. */
  holds: Holds;
  /** The request links this user, or with null unlinks the one that it had. */
  ref?: string | null;
  /** The provisioner is told after the commit, by a sync. */
  later?: boolean;
}

export interface Provisioning {
  /** In the order they are called. */
  provisioners?: PlannedProvisioner[];
  links?: PlannedLink[];
  /** The account was suspended or reinstated while the operation was open. */
  amended?: true;
  /** Encrypted, and deleted with the plan when the operation ends. */
  sealedSecrets?: string;
}

export interface CreatePlan extends Taking, Provisioning {
  kind: 'create';
  /** Set if the account exists already, closed, at the version before this one. */
  restores?: true;
  /** An abandoned sign-up had this id, and a provisioner is still owed its undo. */
  hasLinks?: true;
  account: Account;
  reservationId?: string;
  /** The verification that it confirms. */
  verificationId?: string;
}

/** It takes only the keys that change. */
export interface ChangePlan extends Taking, GivingUp, Provisioning {
  kind: 'change';
  account: Account;
  previous: Account;
  reservationId?: string;
  verificationId?: string;
}

export interface ClosePlan extends GivingUp, Provisioning {
  kind: 'close';
  keys: [];
  account: Account;
  erase: boolean;
  /** The types whose keys stay retained, as `givenUp` says, though the account is erased. */
  keep?: string[];
  /** The duplicate case that this closure resolves. */
  discards?: string;
}

export interface ReservePlan extends Taking {
  kind: 'reserve';
  /** The account on whose behalf it is made. */
  accountId?: string;
  id: string;
  scope: string | null;
  ttlSeconds: number;
}

/** Starts a verification to prove an address. Its `keys` are those to hold meanwhile, and never include the address. */
export interface VerifyPlan extends Omit<ReservePlan, 'kind'> {
  kind: 'verify';
  verification: NewVerification;
}

/**
 * Everything that an operation will do, decided before it starts. It waits in the operation's row, so that Temporal
 * never sees it. Plans are stored, so their shapes can be added to but not changed.
 */
export type Plan = CreatePlan | ChangePlan | ClosePlan | ReservePlan | VerifyPlan;

export type AccountPlan = CreatePlan | ChangePlan | ClosePlan;

export function claimantOf(plan: Plan): Claimant {
  if (plan.kind === 'close') return {};
  const { override } = plan;
  // Somebody who asks for the mail again shares the reservation of their first verification.
  if (!('account' in plan)) return { accountId: plan.accountId, reservationId: plan.id, override };
  // A new account can own nothing yet. Any claims under its id are those of an account that an import has made
  // meanwhile.
  const isNew = plan.kind === 'create' && !plan.restores;
  return { accountId: isNew ? undefined : plan.account.id, reservationId: plan.reservationId, override };
}

/** The version that the account had when the plan was made. A new one had none. */
export function versionBefore(plan: AccountPlan): number | undefined {
  if (plan.kind === 'close') return plan.account.version;
  return plan.kind === 'change' || plan.restores ? plan.account.version - 1 : undefined;
}

/** The existing users that the request links, if there are any. */
export function givenRefs({ links = [] }: Provisioning): Account['refs'] {
  const given = links.flatMap(({ name, ref }) => (ref ? [[name, ref] as const] : []));
  return given.length > 0 ? Object.fromEntries(given) : undefined;
}
