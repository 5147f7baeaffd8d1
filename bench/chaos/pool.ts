// The key types of a run, and the values that its clients race for. The checker's keys.ts must agree with them.
import type { ConfigInput } from '../../libs/config/config.ts';
import type { Key, Keys } from './checker/history.ts';
import type { Random } from './random.ts';

/** Short, so that many reservations run out while a request is using them. */
export const RESERVATION_SECONDS = 4;
/** Time for the mail and its confirmation on a busy machine, but not across the longer faults. */
export const CODE_SECONDS = 12;
export const RETENTION_MS = 1000;

/** Few enough that clients meet all the time, and enough that about half their writes succeed. */
const POOL_SIZE = 60;

/** `basic` keeps to what version 0.1 can do. */
export type Features = 'basic' | 'all';

const retain = `${RETENTION_MS}ms`;

export const KEY_TYPES = {
  basic: { username: { kind: 'username', retain }, email: { kind: 'email' } },
  all: {
    username: { kind: 'username', retain },
    org: { sharesWith: 'username', retain },
    email: { kind: 'email', upTo: 3 },
    badge: { kind: 'exact', scoped: true },
  },
} satisfies Record<Features, ConfigInput['keys']>;

export const SCOPES = ['tenant-north', 'tenant-south'] as const;

const numbered = (count: number, value: (n: number) => string) =>
  Array.from({ length: count }, (_, n) => value(n));

export const emailOf = (name: string | number) => `mail.${name}@example.com`;

/** Each username has a look-alike, with a digit for its letter l. */
export const lookAlike = (username: string) =>
  username.replace(/^pa./i, /^pa1/i.test(username) ? 'pal' : 'pa1');

export const VALUES = {
  username: numbered(POOL_SIZE, (n) => `pal.${n}`).flatMap((name) => [name, lookAlike(name)]),
  email: numbered(POOL_SIZE * 2, emailOf),
  badge: numbered(POOL_SIZE / 3, (n) => `badge-no-${n}`),
};

export const poolOf = (features: Features): Key[] => [
  ...VALUES.username.map((value) => ({ type: 'username', value })),
  ...VALUES.email.map((value) => ({ type: 'email', value })),
  ...(features === 'all' ? SCOPES : []).flatMap((scope) =>
    VALUES.badge.map((value) => ({ type: 'badge', value, scope })),
  ),
];

/** A restore and a confirmation send no data, so their password tells a provisioner whose call it has. */
export const secretOf = (writeId: string) => `password-of-${writeId}`;
export const writeOfSecret = (secret: string) => secret.replace(secretOf(''), '');

/** Emails, badges, scopes and refs. Data, passwords, Idempotency-Keys and the callers' own ids all name a write. */
export const PRIVATE_VALUE =
  /mail\.[\w-]+@|badge-no-\d+|tenant-(north|south)|ref-(login|billing|crm)-|write-\d+/gi;

export function drawKeys(random: Random, features: Features): Keys {
  const { username, email } = basicKeys(random);
  const isFancy = () => features === 'all' && random.percent(20);
  const second = spell(random, VALUES.email);
  const hasTwo = email && isFancy() && second.toLowerCase() !== email.toLowerCase();
  return {
    ...(username && { [isFancy() ? 'org' : 'username']: username }),
    ...(email && { email: hasTwo ? [email, second] : email }),
    ...(isFancy() && { badge: random.pick(VALUES.badge) ?? '' }),
  };
}

export function basicKeys(random: Random): Record<string, string> {
  const types = random.pick<('username' | 'email')[]>([['username'], ['email'], ['username', 'email']]);
  return Object.fromEntries(types.map((type) => [type, spell(random, VALUES[type])]));
}

export function spell(random: Random, values: string[]): string {
  const value = random.pick(values) ?? '';
  return random.percent(25) ? value.toUpperCase() : value;
}
