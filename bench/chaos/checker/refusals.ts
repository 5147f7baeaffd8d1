import { firstSentAt } from './answers.ts';
import { violation, type Answer, type History, type Violation, type Write } from './history.ts';
import type { Holds } from './holds.ts';
import { indexBy } from './index-by.ts';
import { keysIn } from './keys.ts';
import type { Ledger } from './ledger.ts';
import { surelyCovers } from './time.ts';

const NEED_AN_OPEN_ACCOUNT = ['change', 'close', 'suspend', 'reinstate', 'grace'];

/** Every refusal other than a conflict needs a cause too. Only `provision_failed` may always happen. */
export function* checkRefusals(history: History, ledger: Ledger, holds: Holds): Generator<Violation> {
  const refused = new Set(history.refused);
  const erasuresOf = indexBy(ledger.entries, ({ event }) =>
    event.type === 'account.erased' ? event.data.accountId : undefined,
  );

  /** The account that a write names, or that it made. */
  const accountOf = ({ id, intent }: Write) => intent.accountId ?? ledger.effectsOf(id)[0]?.account?.id;

  const wasErased = (write: Write, { answeredAt }: Answer) =>
    erasuresOf(accountOf(write)).some(({ committed }) => committed.earliest <= answeredAt);

  /** It expired, or somebody else had its address and gave it up. */
  function attemptMayHaveEnded(write: Write, { answeredAt }: Answer): boolean {
    const { intent } = write;
    if (intent.kind !== 'confirm' || accountOf(write)) return false;
    const owners = keysIn(intent.keys).flatMap((key) => (key.type === 'email' ? holds.around(key) : []));
    const ends = [Date.parse(intent.attempt.expiresAt), ...owners.map(({ ended }) => ended.earliest)];
    return Math.min(...ends) <= answeredAt;
  }

  function mayBeMissing(write: Write, answer: Answer): boolean {
    const { kind, accountId, reservationId } = write.intent;
    if (kind === 'extend' || kind === 'release') {
      return !holds.of(reservationId).some((hold) => surelyCovers(hold, answer));
    }
    if (!NEED_AN_OPEN_ACCOUNT.includes(kind)) return attemptMayHaveEnded(write, answer);
    // The account was open throughout, if no closure can have come between the two versions.
    const reigns = ledger.reignsOf(accountId);
    const from = reigns.findLastIndex(({ began }) => began.latest < answer.sentAt);
    const to = reigns.findIndex(({ ended }) => answer.answeredAt < ended.earliest);
    return (
      from < 0 ||
      to < 0 ||
      reigns.slice(from + 1, to + 1).some(({ entry }) => entry.event.type === 'account.restored')
    );
  }

  function mayBeStale({ intent: { accountId, ifVersion } }: Write, answer: Answer): boolean {
    const reign = ledger.reignsOf(accountId).find(({ account }) => account.version === ifVersion);
    return ifVersion !== undefined && !(reign && surelyCovers(reign, answer));
  }

  /** The clients' requests are well formed, but may leave an account with no key. */
  const mayLeaveNoKey = ({ intent: { kind, keys } }: Write, { body }: Answer) =>
    (keys ? keysIn(keys).length === 0 : kind === 'restore') && body?.errors?.[0]?.field === 'keys';

  const mayBeInterrupted = (write: Write, { answeredAt }: Answer) =>
    history.outages?.some(({ from, to }) => from <= answeredAt && firstSentAt(write) <= to) ?? false;

  function hasCause(write: Write, answer: Answer): boolean {
    switch (answer.status) {
      case 404:
        return mayBeMissing(write, answer);
      case 410:
        return wasErased(write, answer) || attemptMayHaveEnded(write, answer);
      case 412:
        return mayBeStale(write, answer);
      case 422:
        return answer.body?.code === 'provision_refused'
          ? refused.has(write.id)
          : mayLeaveNoKey(write, answer);
      case 424:
        return answer.body?.code !== 'cancelled' || mayBeInterrupted(write, answer);
      default:
        return answer.status < 400 || answer.status >= 500 || answer.status === 409;
    }
  }

  for (const write of history.writes) {
    const answer = write.answers.find((one) => !hasCause(write, one));
    if (!answer) continue;
    const told = [answer.status, answer.body?.code].join(' ').trim();
    yield violation('untrue_answer', `${write.id} (${write.intent.kind}) got ${told}, for no cause`);
  }
}
