import { isDeepStrictEqual } from 'node:util';
import { violation, type Answer, type History, type Violation, type Write } from './history.ts';

const isSuccess = ({ status }: Answer) => status >= 200 && status < 300 && status !== 202;

/** Most often, the write succeeded and its account has been erased since. */
const isGone = ({ status }: Answer) => status === 410;

export const isFinal = ({ status }: Answer) => status >= 200 && status < 500 && status !== 202;

/** An answer that every repeat must get too. A conflict may have been found before any work began, and is not one. */
export const isBinding = (answer: Answer) =>
  isSuccess(answer) || isGone(answer) || answer.status === 424 || answer.body?.code === 'provision_refused';

export const successOf = (write: Write) => write.answers.find(isSuccess);

/** The first answer that a write which took effect may get. */
export const agreementOf = (write: Write) => write.answers.find((one) => isSuccess(one) || isGone(one));

/** Whether the client was told that the write took effect. To a restore or a confirmation, 410 may be a refusal. */
export const isAcknowledged = (write: Write) =>
  Boolean(['restore', 'confirm'].includes(write.intent.kind) ? successOf(write) : agreementOf(write));

export const firstSentAt = ({ answers }: Write) => Math.min(...answers.map(({ sentAt }) => sentAt));

/** When the client knew the write's fate, or gave up. Repeats come later. */
export const lastAnsweredAt = ({ answers }: Write) =>
  (answers.find(isBinding) ?? answers.at(-1))?.answeredAt ?? 0;

/** Whether the client knows the write's fate. A 503 speaks for its own attempt alone. */
const isDecided = ({ answers }: Write) =>
  answers.some(isFinal) || (answers.length > 0 && answers.every(({ status }) => status === 503));

/** Holds each write's answers against each other. */
export function* checkAnswers({ writes, settled }: History): Generator<Violation> {
  const erased = new Set(
    settled.feed.filter(({ type }) => type === 'account.erased').map(({ data }) => data.accountId),
  );
  for (const write of writes) {
    const { id, intent, answers } = write;
    if (!isDecided(write)) yield violation('unanswered', `${id} never got a final answer`);
    if (answers.some(({ status }) => status === 500)) yield violation('crash', `${id} was answered 500`);

    const first = answers.find(isBinding);
    // An attempt that has ended is 410, and later 404.
    if (!first || (intent.kind === 'confirm' && isGone(first))) continue;
    const accountId = intent.accountId ?? first.body?.id;
    const mayBeGone = isSuccess(first) && erased.has(accountId);
    for (const other of answers.filter(isFinal)) {
      const overlapped = other.sentAt <= first.answeredAt;
      if (isGone(other) && mayBeGone) continue;
      if (overlapped && (!isBinding(other) || (isGone(first) && isSuccess(other)))) continue;
      if (!isDeepStrictEqual(essence(write, first), essence(write, other))) {
        yield violation(
          'answer_changed',
          `${id} was answered ${first.status}, then otherwise (${other.status})`,
        );
      }
    }
  }
}

/** The repeat of an extension lists the keys that the reservation holds by then. */
function essence({ intent }: Write, { status, body }: Answer) {
  return { status, body: intent.kind === 'extend' ? [body?.id, body?.expiresAt] : body };
}
