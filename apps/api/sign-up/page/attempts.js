// What the page remembers, in three places. The address has the newest attempt's id, for a reload and for the link in
// the mail. The tab's history entry has what was typed and done, which a reload keeps and a link does not. The browser's
// storage has only ids, so that a new tab can take over a name and the next person at this computer sees nothing.
import { request } from './requests.js';

const STORAGE_KEY = 'dibs.sign-ups';
/** Long enough to come back after an outage. */
const REMEMBERED_MS = 24 * 3600_000;
/** The most that Dibs takes. */
const MAX_EARLIER = 20;

export const attemptId = () => /^#([\da-f-]{36})$/.exec(location.hash)?.[1];

/** `typed`: the details' fields. `keys` and `ids`: what this tab has asked mails for. `code`, `resentAt` and `done`. */
export const tab = () => history.state ?? {};

export function keep(more, address) {
  try {
    history.replaceState({ ...tab(), ...more }, '', address);
  } catch {
    // Safari limits how often this is called. The next call makes up for it.
  }
}

/** Leaves the attempts behind, and keeps only `kept`. */
export const startOver = (kept = null) => history.replaceState(kept, '', location.pathname + location.search);

function readStored() {
  try {
    return JSON.parse(localStorage.getItem(STORAGE_KEY)).filter(({ at }) => at > Date.now() - REMEMBERED_MS);
  } catch {
    return [];
  }
}

/** The attempts that this browser has started, in any tab. */
export const earlierIds = () =>
  [...new Set([...(tab().ids ?? []), ...readStored().map(({ id }) => id)])].slice(0, MAX_EARLIER);

export function rememberAttempt(id, keys) {
  keep({ keys, ids: [id, ...(tab().ids ?? [])] }, `#${id}`);
  try {
    localStorage.setItem(STORAGE_KEY, JSON.stringify([{ id, at: Date.now() }, ...readStored()]));
  } catch {
    // A browser may refuse storage. Another tab is then told how long the name is held.
  }
}

/** The link in any of the tab's mails may have been used, so the attempt that has come furthest speaks for all. */
export async function readProgress(id) {
  const ids = [...new Set([id, ...(tab().ids ?? [])])];
  const answers = await Promise.all(ids.map((one) => request('GET', `sign-ups/${one}`)));
  const all = answers.map(({ status, body }) =>
    status === 404 ? { status: 'ended' } : status === 200 && body,
  );
  const furthest = ['confirmed', 'confirming', 'failing', 'failed'].map((one) =>
    all.find(({ status }) => status === one),
  );
  return furthest.find(Boolean) ?? (all[0] || {});
}

/** Only this tab's own: a mail scanner that opens the link may press every button. Returns a refusal, if there is one. */
export async function withdrawOwn() {
  const answers = await Promise.all((tab().ids ?? []).map((id) => request('DELETE', `sign-ups/${id}`)));
  return answers.find(({ status }) => status !== 204 && status !== 404);
}
