// A comparison is one run of `dibs sync`: it holds a provisioner's users against the accounts, and may repair what it finds.
import { z } from 'zod';
import type { ListedUser } from '../client/resources.ts';

/** In the order of their repairs. An orphan goes first, since it may hold a name that another repair needs. */
export const SITUATIONS = [
  'orphan',
  'differs',
  'matched',
  'stranger',
  'missing',
  'absent',
  'disputed',
] as const;
export type Situation = (typeof SITUATIONS)[number];

export const situation = z.enum(SITUATIONS).meta({ id: 'Situation' });

/** How many findings there are of each situation. Situations with none are left out. */
export type Counts = Partial<Record<Situation, number>>;

const flag = (meaning: string) => z.boolean().optional().describe(meaning);

export const comparisonOptions = z
  .strictObject({
    apply: flag('Repairs what it finds. Without this it only reports.'),
    adopt: flag('With `apply`: links matched users, and makes accounts of strangers.'),
    recreate: flag('With `apply`: creates linked users again that have gone.'),
    assumeAbsent: flag(
      'For a provisioner with no `list`: takes an account with no link there to have no user.',
    ),
    only: z.array(situation).optional().describe('With `apply`: repairs no other situations than these.'),
    match: z
      .array(z.string())
      .optional()
      .describe('The key types that prove a match even if they are unverified.'),
    max: z.int().min(0).optional().describe('How many users it may overwrite or remove.'),
  })
  .meta({ id: 'SyncOptions' });
export type ComparisonOptions = z.output<typeof comparisonOptions>;

export interface Comparison {
  id: string;
  provisioner: string;
  options: ComparisonOptions;
  /** `braked`: it would have overwritten or removed too many users, and so changed nothing. */
  status: 'running' | 'finished' | 'braked' | 'failed' | 'cancelled';
  step: 'users' | 'accounts' | 'repairs' | 'done';
  cursor: string | null;
  listed: number;
  /** Users and accounts that a write was changing. */
  passedOver: number;
  found: Counts;
  repaired: Counts;
  lastError: string | null;
  actor: string | null;
  runId: string | null;
  createdAt: Date;
  finishedAt: Date | null;
}

export interface Difference {
  field: string;
  dibs: unknown;
  system: unknown;
}

export interface Finding {
  situation: Situation;
  accountId?: string;
  version?: number;
  ref?: string;
  differences?: Difference[];
  keyDigests?: string[];
  user?: ListedUser;
  /** `sent`: its link is behind, and the provisioner has not accepted the sync yet. */
  outcome?: 'sent' | 'repaired' | 'left' | 'passed_over';
  note?: string;
}

export const total = (counts: Counts) => Object.values(counts).reduce((sum, count) => sum + count, 0);

/** The situations that a run with these options repairs. */
export function repairable({ apply, adopt, recreate, only }: ComparisonOptions): Situation[] {
  const allowed = {
    orphan: true,
    differs: true,
    absent: true,
    matched: adopt,
    stranger: adopt,
    missing: recreate,
    disputed: false,
  };
  return SITUATIONS.filter((one) => apply && allowed[one] && (only?.includes(one) ?? true));
}

/** A run may always overwrite or remove this many users, however small the system, since so few are easily reviewed. */
const BRAKE_ABOVE_USERS = 20;
/** More than this share looks like a wrong address or a wrong mapping, not like drift. */
const BRAKE_ABOVE_SHARE = 0.1;

/** How many users a run with these options would overwrite or remove. */
export const countDestructive = (found: Counts, options: ComparisonOptions) =>
  repairable(options).reduce(
    (sum, one) => sum + (one === 'differs' || one === 'orphan' ? (found[one] ?? 0) : 0),
    0,
  );

export function needsBrake({
  found,
  listed,
  options,
}: Pick<Comparison, 'found' | 'listed' | 'options'>): boolean {
  return (
    countDestructive(found, options) >
    (options.max ?? Math.max(BRAKE_ABOVE_USERS, listed * BRAKE_ABOVE_SHARE))
  );
}
