import { isDeepStrictEqual } from 'node:util';
import { followGracePeriods } from './grace.ts';
import { violation, type FeedEvent, type History, type Violation } from './history.ts';
import { collide, keysOf, nameOf, owns } from './keys.ts';
import { isSameVersion, lastReigns, type Ledger } from './ledger.ts';
import { RECOVERY_MS } from './time.ts';

/** The API must end up with the accounts that the feed describes, and nothing else may hold a key. */
export function* checkRemains(history: History, ledger: Ledger): Generator<Violation> {
  const { settled, crashed, bugs = [], leaks = [], unreplayable = [] } = history;
  const { accounts, keys, unblockedAfterMs = 0 } = settled;
  const expected = lastReigns(ledger).map(({ account }) => account);
  for (const account of expected) {
    if (accounts.some((other) => isSameVersion(other, account))) continue;
    yield violation('write_lost', `The API lacks version ${account.version} of ${account.id}`);
  }
  for (const { id } of accounts) {
    if (!expected.some((account) => account.id === id))
      yield violation('orphan', `The API has a stray account ${id}`);
  }
  for (const id of followGracePeriods(settled.feed).outstanding) {
    yield violation(
      'write_lost',
      `The grace period of ${id} has ended, and its closure or erasure has not come`,
    );
  }

  for (const key of keys) {
    const owners = accounts.filter((account) => keysOf(account).some((own) => collide(own, key)));
    if (owners.length > 1)
      yield violation('two_owners', `The API lists ${owners.length} owners of ${nameOf(key)}`);
    const expected = owners[0] && (owns(owners[0], key) ? 'taken' : 'similar');
    if (key.refusal === expected) continue;
    const detail = `${nameOf(key)} is ${key.refusal ?? 'free'}, and should be ${expected ?? 'free'}`;
    yield violation(expected ? 'untrue_answer' : 'still_blocked', detail);
  }
  if (unblockedAfterMs > RECOVERY_MS) {
    yield violation('still_blocked', `Keys were blocked for ${unblockedAfterMs} ms after the last repair`);
  }
  for (const id of settled.pendingOperations) yield violation('still_blocked', `Operation ${id} is pending`);
  for (const id of settled.openWorkflows) yield violation('still_blocked', `Workflow ${id} is running`);
  for (const run of unreplayable) yield violation('unreplayable', `This version cannot replay ${run}`);
  for (const name of crashed) yield violation('crash', `${name} ended by itself`);
  for (const bug of bugs) yield violation('crash', bug);
  for (const { file, value } of leaks) yield violation('leak', `${file} has the private value ${value}`);
}

/** A poller sees every event once and in order. A webhook may also see one again. */
export function* checkFeed({ settled: { feed }, followed, delivered }: History): Generator<Violation> {
  const readers: Record<string, FeedEvent[] | undefined> = {
    'A poller': followed,
    'The webhook': delivered && [...new Map(delivered.map((event) => [event.id, event])).values()],
  };
  for (const [who, seen] of Object.entries(readers)) {
    if (!seen || isDeepStrictEqual(seen, feed)) continue;
    const at = feed.find((event, index) => !isDeepStrictEqual(event, seen[index]))?.id ?? 'the end';
    yield violation('feed_differs', `${who} saw another feed than a later reader, from event ${at}`);
  }
}
