import { firstSentAt, isBinding, lastAnsweredAt } from './answers.ts';
import {
  violation,
  type Answer,
  type Exchange,
  type History,
  type Key,
  type Violation,
  type Write,
} from './history.ts';
import type { Holds } from './holds.ts';
import { indexBy } from './index-by.ts';
import { isSame, keysIn, keysOf, nameOf, setOf, shapeOf } from './keys.ts';
import type { Ledger } from './ledger.ts';
import { findLingering } from './lingering.ts';
import { mayOverlap } from './time.ts';

/** One thing that a write was told is not available. It may have been found at any time since the first attempt. */
interface Conflict extends Exchange {
  write: Write;
  answer: Answer;
  field: string;
  code: string;
  /** Those that the field may mean. */
  keys: Key[];
}

const CODES = ['taken', 'retained', 'similar', 'pending'];

/**
 * Every conflict needs a cause: a hold, a run that lingers, or a rival. A rival counts only if it got somewhere, or lost
 * for a cause of its own, so racers that all lose a free key cannot excuse each other.
 */
export function* checkConflicts(history: History, ledger: Ledger, holds: Holds): Generator<Violation> {
  const conflicts = history.writes.flatMap((write) => conflictsOf(write, ledger));
  const lingering = findLingering(history);
  const writesFor = indexBy(history.writes, (write) => [
    ...keysWanted(write, ledger).map(shapeOf),
    ...['id', 'reservation'].map((field) => subjectOf(write, field)),
  ]);

  function isHeld(conflict: Conflict): boolean {
    const { write, field, code, keys } = conflict;
    if (field === 'id' && code === 'taken') {
      return (
        write.intent.kind === 'restore' &&
        ledger.reignsOf(write.intent.accountId).some((reign) => mayOverlap(reign, conflict))
      );
    }
    if (field === 'id' && code === 'pending') return mayBeClosing(conflict, ledger);
    const runs = lingering.filter(
      ({ workflowId }) => code === 'pending' && keys.some((key) => mayName(workflowId, key)),
    );
    const inTheWay = keys.flatMap((key) =>
      holds.around(key).filter((hold) => codeFor(hold.state, isSame(hold, key)) === code),
    );
    return [...inTheWay, ...runs].some((cause) => mayOverlap(cause, conflict));
  }

  function rivalsOf(conflict: Conflict): Write[] {
    const { write, field, code, keys } = conflict;
    if (code !== 'pending') return [];
    const names = field.startsWith('keys.') ? keys.map(shapeOf) : [subjectOf(write, field)];
    return names.flatMap(writesFor).filter((rival) => wasUnderWay(rival, conflict));
  }

  const contenders = new Set(history.writes.filter(gotSomewhere));
  let open = conflicts;
  for (let before = Infinity; open.length < before;) {
    before = open.length;
    open = open.filter((conflict) => {
      const hasCause = isHeld(conflict) || rivalsOf(conflict).some((rival) => contenders.has(rival));
      if (hasCause) contenders.add(conflict.write);
      return !hasCause;
    });
  }
  for (const conflict of open) {
    const { write, field, code, keys } = conflict;
    const told = `${write.id} was told that ${keys.map(nameOf).join(' or ') || field} is ${code}`;
    const hadRivals = rivalsOf(conflict).some((rival) => rival !== write);
    yield hadRivals
      ? violation('no_winner', `${told}, and its rivals lost too`)
      : violation('untrue_answer', told);
  }
}

/** At the end of a grace period, cleanup starts a closure that is no client's write. */
function mayBeClosing({ write, sentAt, answeredAt }: Conflict, { reignsOf }: Ledger): boolean {
  return reignsOf(write.intent.accountId).some(
    ({ account: { closesAt = '' } }, index, all) =>
      Date.parse(closesAt) <= answeredAt && sentAt <= (all[index + 1]?.began.latest ?? Infinity),
  );
}

function conflictsOf(write: Write, ledger: Ledger): Conflict[] {
  return write.answers.flatMap((answer) =>
    (answer.body?.errors ?? [])
      .filter(({ code }) => CODES.includes(code))
      .map(({ field, code }) => {
        const keys = keysWanted(write, ledger).filter(({ type }) => field === `keys.${type}`);
        return {
          write,
          answer,
          field,
          code,
          keys,
          sentAt: firstSentAt(write),
          answeredAt: answer.answeredAt,
        };
      }),
  );
}

/** A restore and a move also want keys that they do not name, and a change may not know its account's scope. */
function keysWanted(write: Write, { reignsOf }: Ledger): Key[] {
  const { kind, keys, scope, accountId } = write.intent;
  const asking = { sentAt: firstSentAt(write), answeredAt: Infinity };
  const versions = reignsOf(accountId)
    .filter((reign) => kind === 'restore' || mayOverlap(reign, asking))
    .map(({ account }) => account);
  const scopes = scope === undefined && versions.length > 0 ? versions.map((one) => one.scope) : [scope];
  const retakes = kind === 'restore' ? !keys : kind === 'change' && scope !== undefined;
  return [
    ...[...new Set(scopes)].flatMap((one) => keysIn(keys, one)),
    ...(retakes ? versions.flatMap((account) => keysOf({ ...account, scope: scope ?? account.scope })) : []),
  ];
}

const subjectOf = ({ id, intent }: Write, field: string) =>
  `${field} ${(field === 'id' ? intent.accountId : intent.reservationId) ?? id}`;

function codeFor(state: string, isSameKey: boolean): string {
  if (state === 'reserved' || state === 'pending') return 'pending';
  return isSameKey ? (state === 'owned' ? 'taken' : 'retained') : 'similar';
}

/** A private key's workflow ID shows only its set. */
const mayName = (workflowId: string, key: Key) =>
  setOf(key.type) === 'username' ? workflowId === nameOf(key) : workflowId.startsWith(`${key.type}:`);

/** It succeeded, was undone, or met a fault. Or it began, and was overtaken by a change of its account. */
const gotSomewhere = (write: Write) =>
  write.answers.some((answer) => isBinding(answer) || answer.status === 503) ||
  (write.answers.length > 1 && write.answers.every(({ status }) => status !== 409));

/** A write can be its own rival, through another attempt. */
function wasUnderWay(rival: Write, { answer, sentAt, answeredAt }: Conflict): boolean {
  return (
    sentAt <= lastAnsweredAt(rival) &&
    rival.answers.some((other) => other !== answer && other.sentAt <= answeredAt)
  );
}
