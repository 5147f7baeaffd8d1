// The checker's own idea of keys. It need only be right for the pool, which is ASCII.
import type { Account, Key } from './history.ts';

export const keysOf = (account: Account | undefined): Key[] =>
  Object.entries(account?.keys ?? {}).map(([type, { value }]) => ({ type, value }));

export const nameOf = ({ type, value }: Key) => `${type}:${value.toLowerCase()}`;

export const isSame = (a: Key, b: Key) => nameOf(a) === nameOf(b);

const shapeOf = (key: Key) => (key.type === 'username' ? nameOf(key).replaceAll('1', 'l') : nameOf(key));

/** True for the same key, and for usernames that look alike. */
export const collide = (a: Key, b: Key) => shapeOf(a) === shapeOf(b);

export const owns = (account: Account | undefined, key: Key) =>
  keysOf(account).some((own) => isSame(own, key));
