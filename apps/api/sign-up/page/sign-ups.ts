// What the page remembers, in three places. The address has the newest sign-up's id, for a reload and for the link in
// the mail. The tab's history entry has what was typed and done, which a reload keeps and a link does not. The browser's
// storage has only ids, so that a new tab can take over a name and the next person at this computer sees nothing.
import type { KeyValue } from '../../../../libs/client/resources.ts';
import { request, type Body } from './requests.ts';

const STORAGE_KEY = 'dibs.sign-ups';
/** Long enough to come back after an outage. */
const REMEMBERED_MS = 24 * 3600_000;
/** The most earlier sign-ups that a request may name. */
const MAX_EARLIER = 20;

export const signUpId = () => /^#([\da-f-]{36})$/.exec(location.hash)?.[1];

/** What the details' fields hold, by key type. */
export type Typed = Partial<Record<string, string>>;

export interface Done {
  /** Missing if the account was made elsewhere, with details that this tab never saw. */
  keys?: Partial<Record<string, KeyValue>>;
  isFirstPassword?: boolean;
}

interface Tab {
  typed?: Typed;
  /** With `ids`, what this tab has asked mails for. */
  keys?: Typed;
  ids?: string[];
  code?: string;
  resentAt?: number;
  /** The confirmation that the page is waiting for, by which it can ask for the answer after a reload. */
  unanswered?: { id: string; code: string; key: string };
  /** A password was sent while an earlier confirmation was under way. */
  isSecondPassword?: boolean;
  done?: Done;
}

export const tab = () => (history.state ?? {}) as Tab;

export function keep(more: Tab, address?: string) {
  try {
    history.replaceState({ ...tab(), ...more }, '', address);
  } catch {
    // Safari limits how often this is called. The next call makes up for it.
  }
}

/** Leaves the sign-ups behind, and keeps only `kept`. */
export const startOver = (kept: Tab | null = null) =>
  history.replaceState(kept, '', location.pathname + location.search);

function readStored() {
  try {
    const stored = JSON.parse(localStorage.getItem(STORAGE_KEY) ?? '[]') as { id: string; at: number }[];
    return stored.filter(({ at }) => at > Date.now() - REMEMBERED_MS);
  } catch {
    return [];
  }
}

/** The sign-ups that this browser has started, in any tab. */
export const earlierIds = () =>
  [...new Set([...(tab().ids ?? []), ...readStored().map(({ id }) => id)])].slice(0, MAX_EARLIER);

export function rememberSignUp(id: string, keys: Typed) {
  keep({ keys, ids: [id, ...(tab().ids ?? [])] }, `#${id}`);
  try {
    localStorage.setItem(STORAGE_KEY, JSON.stringify([{ id, at: Date.now() }, ...readStored()]));
  } catch {
    // A browser may refuse storage. Another tab is then told how long the name is held.
  }
}

/** The link in any of the tab's mails may have been used, so the sign-up that has come furthest speaks for all. */
export async function readProgress(id: string): Promise<Body> {
  const ids = [...new Set([id, ...(tab().ids ?? [])])];
  const answers = await Promise.all(ids.map((one) => request('GET', `sign-ups/${one}`)));
  const all = answers.map(({ status, body }): Body =>
    status === 404 ? { status: 'ended' } : status === 200 ? body : {},
  );
  const furthest = ['confirmed', 'confirming', 'failing', 'failed'].map((one) =>
    all.find(({ status }) => status === one),
  );
  return furthest.find(Boolean) ?? all[0] ?? {};
}

/** Repeats a confirmation that a reload cut off. It has no password, so it can only get the first request's answer. */
export async function readMissedRefusal(): Promise<Body | undefined> {
  const { unanswered } = tab();
  if (!unanswered) return undefined;
  const { id, code, key } = unanswered;
  const { body } = await request('POST', `sign-ups/${id}/confirm`, { code }, { 'Idempotency-Key': key });
  return body.code === 'provision_refused' ? body : undefined;
}

/**
 * Withdraws only the sign-ups that this tab started, since a mail scanner that opens the link may press every button.
 * Returns any refusal.
 */
export async function withdrawOwn() {
  const answers = await Promise.all((tab().ids ?? []).map((id) => request('DELETE', `sign-ups/${id}`)));
  return answers.find(({ status }) => status !== 204 && status !== 404);
}
