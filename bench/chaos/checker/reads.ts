import { violation, type Explanation, type History, type Violation } from './history.ts';
import type { Holds } from './holds.ts';
import { indexBy } from './index-by.ts';
import { isSame, keysOf, nameOf } from './keys.ts';
import { isSameVersion, type Ledger } from './ledger.ts';
import { findLingering } from './lingering.ts';
import { exactly, mayOverlap, surelyCovers } from './time.ts';

/** Dibs names a run that has outlived its operation by the first, if Temporal answers within the second. */
const CLOSING_MS = 1000;
const ASK_TEMPORAL_MS = 2000;

/** What a look-up said of an owner must have been true while it was asking. */
export function* checkLookUps({ lookUps }: History, { reigns }: Ledger): Generator<Violation> {
  const reignsWith = indexBy(reigns, ({ account }) => keysOf(account).map(nameOf));
  for (const lookUp of lookUps) {
    const { owner, sentAt } = lookUp;
    const candidates = reignsWith(nameOf(lookUp));
    const isTrue = owner
      ? candidates.some((reign) => mayOverlap(reign, lookUp) && isSameVersion(reign.account, owner))
      : !candidates.some((reign) => surelyCovers(reign, lookUp));
    if (isTrue) continue;
    const found = owner ? `version ${owner.version} of ${owner.id}` : 'nobody';
    yield violation('untrue_answer', `A look-up of ${nameOf(lookUp)} at ${sentAt} found ${found}`);
  }
}

/** `GET /v1/keys` must show whatever stood in a key's way all the while, and no holder that the key did not have. */
export function* checkExplanations(history: History, _: Ledger, holds: Holds): Generator<Violation> {
  const { explanations = [], outages = [] } = history;
  const takingsOf = indexBy(findTakings(history), ({ names }) => names);
  const runsOf = indexBy(findLingering(history, CLOSING_MS), ({ workflowId }) => workflowId);

  for (const asked of explanations) {
    const { shown, sentAt, answeredAt } = asked;
    const name = `${nameOf(asked)} at ${sentAt}`;
    const hadTemporal =
      answeredAt - sentAt < ASK_TEMPORAL_MS &&
      !outages.some(({ from, to, ofTemporal }) => ofTemporal && from <= answeredAt && sentAt <= to);
    const causes = [
      ...holds.around(asked),
      ...takingsOf(nameOf(asked)),
      ...(hadTemporal ? runsOf(nameOf(asked)) : []),
    ];
    const blamed = [shown, ...shown.similar].some(
      (one) => one.accountId ?? one.reservationId ?? one.operationId,
    );

    if (shown.refusal ? !blamed : causes.some((cause) => surelyCovers(cause, asked))) {
      yield violation('unexplained', `GET /v1/keys showed nothing to blame for ${name}`);
    }
    if (!showsTrueHolders(asked, holds)) {
      yield violation('untrue_answer', `GET /v1/keys showed a holder that ${name} did not have`);
    }
  }
}

function showsTrueHolders(asked: Explanation, holds: Holds): boolean {
  return [asked.shown, ...asked.shown.similar].every(({ normalized, state, accountId, reservationId }) => {
    if (state === 'free' || state === 'pending') return true;
    return holds
      .of(accountId ?? reservationId)
      .some(
        (hold) =>
          hold.state === state && isSame(hold, { ...asked, value: normalized }) && mayOverlap(hold, asked),
      );
  });
}

/** From its first call to a provisioner until its event, an operation has all the keys of its account. */
function findTakings({ provisioned, settled }: History) {
  const eventsOf = indexBy(settled.feed, ({ data }) => data.operationId);
  return provisioned.flatMap(({ action, operationId, account, at }) => {
    const [event] = eventsOf(operationId);
    if (action === 'undo' || !event || at === undefined) return [];
    return {
      names: keysOf(account).map(nameOf),
      began: exactly(at),
      ended: exactly(Date.parse(event.timestamp)),
    };
  });
}
