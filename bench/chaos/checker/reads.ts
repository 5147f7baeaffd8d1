import { isDeepStrictEqual } from 'node:util';
import { isAcknowledged, successOf } from './answers.ts';
import { violation, type Account, type History, type Violation, type Write } from './history.ts';
import { nameOf, owns } from './keys.ts';
import { closuresOf, type Ledger } from './ledger.ts';

/** A write took effect at some moment between these two. */
interface Span {
  sentAt: number;
  answeredAt: number;
}

/** One version of an account, from the write that made it to the write that ended it. */
interface Reign {
  account: Account;
  began: Span;
  ended: Span;
}

const mayOverlap = ({ began, ended }: Reign, read: Span) =>
  began.sentAt <= read.answeredAt && read.sentAt <= ended.answeredAt;

const surelyCovers = ({ began, ended }: Reign, read: Span) =>
  began.answeredAt < read.sentAt && read.answeredAt < ended.sentAt;

/** What clients were told of owners, by look-ups and by `taken`, must have been true while they were asking. */
export function* checkReads(history: History, ledger: Ledger): Generator<Violation> {
  const reigns = findReigns(history, ledger);

  for (const lookUp of history.lookUps) {
    const { owner, sentAt } = lookUp;
    const candidates = reigns.filter(({ account }) => owns(account, lookUp));
    const isTrue = owner
      ? candidates.some((reign) => mayOverlap(reign, lookUp) && isDeepStrictEqual(reign.account, owner))
      : !candidates.some((reign) => surelyCovers(reign, lookUp));
    if (isTrue) continue;
    const found = owner ? `version ${owner.version} of ${owner.id}` : 'nobody';
    yield violation('untrue_answer', `A look-up of ${nameOf(lookUp)} at ${sentAt} found ${found}`);
  }

  for (const write of history.writes) {
    if (!('keys' in write.intent)) continue;
    for (const [type, value] of Object.entries(write.intent.keys)) {
      const refusal = write.answers.find(({ body }) =>
        body?.errors?.some(({ field, code }) => field === `keys.${type}` && code === 'taken'),
      );
      if (!refusal || value === null) continue;
      const asking = { sentAt: spanOf([write]).sentAt, answeredAt: refusal.answeredAt };
      if (reigns.some((reign) => owns(reign.account, { type, value }) && mayOverlap(reign, asking))) continue;
      yield violation('untrue_answer', `${write.id} was told that ${nameOf({ type, value })} is taken`);
    }
  }
}

function findReigns(history: History, { versions }: Ledger): Reign[] {
  return [...versions].flatMap(([id, all]) => {
    const closure = spanOf(closuresOf(history, id).filter(isAcknowledged));
    const spans = all.map(({ write }) => spanOf(write ? [write] : []));
    return all.map(({ account }, index) => ({
      account,
      began: spans[index] ?? closure,
      ended: spans[index + 1] ?? closure,
    }));
  });
}

/** When the first of these writes took effect. Of none, never. */
function spanOf(writes: Write[]): Span {
  return {
    sentAt: Math.min(...writes.flatMap(({ answers }) => answers.map(({ sentAt }) => sentAt))),
    answeredAt: Math.min(...writes.map((write) => successOf(write)?.answeredAt ?? Infinity)),
  };
}
