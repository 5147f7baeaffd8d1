import { DibsClient } from '../../../../../libs/client/client.ts';
import type { Caller, KeyType } from '../../../../../libs/client/resources.ts';

export type { Listing } from '../../../../../libs/client/client.ts';
export type * from '../../../../../libs/client/resources.ts';

/** A write that takes longer goes on in the background, and the page says so. */
const TIMEOUT_MS = 8000;
const ROLES = ['read', 'write', 'admin'];

/** The key lasts as long as the tab. */
export const apiKey = () => sessionStorage.getItem('dibs-key') ?? undefined;

const connect = () =>
  new DibsClient({ url: new URL('.', location.href).href, apiKey: apiKey(), timeoutMs: TIMEOUT_MS });

export let dibs = connect();
export let caller: Caller | undefined;
export let keyTypes: KeyType[] = [];
/** The provisioners' names. */
export let systems: string[] = [];

export async function startSession(key = apiKey()): Promise<void> {
  if (key) sessionStorage.setItem('dibs-key', key);
  dibs = connect();
  const [me, { items }, provisioners] = await Promise.all([
    dibs.me(),
    dibs.keyTypes.list().page(),
    dibs.provisioners.list().page(),
  ]);
  caller = me;
  systems = provisioners.items.map(({ name }) => name);
  // A shared set goes by the name of its own type, so that comes first.
  keyTypes = items.sort((a, b) => Number(Boolean(a.sharesWith)) - Number(Boolean(b.sharesWith)));
}

export function endSession(): void {
  sessionStorage.removeItem('dibs-key');
  caller = undefined;
}

/** Decides what the page offers. Dibs checks again. */
export const may = (role: Caller['role']) => ROLES.indexOf(caller?.role ?? '') >= ROLES.indexOf(role);

export const keyType = (name: string) => keyTypes.find((type) => type.name === name);

/** Types that share their keys have one set. */
export const setOf = (name: string) => keyType(name)?.sharesWith ?? name;
