import { randomUUID } from 'node:crypto';
import type { Config } from '../config/config.ts';
import { findObstacle } from '../model/claim.ts';
import type { Digest } from '../model/key.ts';
import type { Idempotency } from '../model/operation.ts';
import {
  conflict,
  NO_SUCH_ACCOUNT,
  refuse,
  refuseInvalid,
  type Outcome,
  type Refusal,
} from '../model/outcome.ts';
import type { Secrets } from '../model/secrets.ts';
import type { Channel, TypedDraft, Verification } from '../model/verification.ts';
import { findOpenAccount } from '../store/accounts.ts';
import { findRivalClaims } from '../store/claims.ts';
import type { Database, Transaction } from '../store/database.ts';
import { findByIdempotencyKey, findConfirmation, rememberOutcome } from '../store/operations.ts';
import { countWrongTry, endVerification, findEarlierHold, lockVerification } from '../store/verifications.ts';
import type { Checker } from './checker.ts';
import { isCodeOf } from './code.ts';
import { decide, type Decision } from './decision.ts';
import { MailLimit } from './mail-limit.ts';
import type { Planner } from './planner.ts';
import { findConfirmedElsewhere, findEarlierCode } from './same-details.ts';

/** With six digits, an attempt falls to guessing once in 200,000. */
const MAX_WRONG_TRIES = 5;

const NO_SUCH_ATTEMPT = refuse('not_found', 'No attempt has this id. It may have expired: start again.');
const ENDED = refuse('gone', 'This attempt has expired or ended. Start again to get a new code.');
const CONFIRMED = refuse('conflict', 'This attempt has already been confirmed.');
const BEING_CONFIRMED = refuse('conflict', 'This attempt is being confirmed.', [conflict('id', 'pending')]);
const NEEDS_ONE_EMAIL = {
  field: 'keys',
  code: 'invalid',
  message: 'Give exactly one key of the kind email: the code goes there.',
};

const alreadyGiven = (type: string) => ({
  field: `keys.${type}`,
  code: 'invalid',
  message: 'The attempt has a key of this type already. Leave it out.',
});

function wrongCode(triesLeft: number): Refusal {
  const next =
    triesLeft === 0
      ? 'That was the last try: start again to get a new code.'
      : `Use the one in the newest mail. You have ${triesLeft} more ${triesLeft === 1 ? 'try' : 'tries'}.`;
  const message = `This is not the code that was sent. ${next}`;
  return refuse('wrong_code', message, [{ field: 'code', code: 'wrong_code', message }]);
}

type Asked = Omit<TypedDraft, 'emailType'> & { accountId?: string; ttlSeconds?: number };

interface Confirmation {
  code: string;
  secrets?: Secrets;
  /** Of types that the attempt left out. */
  keys?: TypedDraft['keys'];
}

/** Decides the start, the confirmation and the end of attempts to prove an address by a mailed code. */
export class Verifier {
  constructor(
    private readonly services: { db: Database; config: Config; digest: Digest },
    private readonly checker: Checker,
    private readonly planner: Planner,
  ) {}

  async start(channel: Channel, { accountId, ttlSeconds, ...typed }: Asked): Promise<Decision> {
    const { db, config } = this.services;
    const previous = accountId ? await findOpenAccount(db, accountId) : undefined;
    if (accountId && !previous) return NO_SUCH_ACCOUNT;

    const publicOnly = channel === 'public';
    const data = typed.data ?? previous?.data ?? {};
    const draft = { ...typed, scope: typed.scope ?? previous?.scope, data, previous, publicOnly };
    const findings = await this.checker.check(draft);
    const { broken, conflicts, given, wanted, scope } = findings;
    const emailTypes = Object.keys(typed.keys).filter((type) => config.keys.get(type)?.kind === 'email');
    if (emailTypes.length !== 1) return refuseInvalid([NEEDS_ONE_EMAIL, ...broken, ...conflicts]);
    const email = given.find(({ type }) => type.kind === 'email');
    if (!email) return refuseInvalid([...broken, ...conflicts]);

    // Holding the address would let a stranger lock out its owner. Holding a private key would show that it was free.
    const others = wanted.filter(
      (key) => key !== email.wanted && (!publicOnly || config.keys.get(key.type)?.public),
    );
    // What the account's own claims stand in the way of is out of everybody else's reach already.
    const claims = previous ? await findRivalClaims(db, others) : [];
    const own = claims.filter((claim) => claim.accountId === accountId);
    // A confirmation can present only one reservation, so the caller's own must hold whatever is to be held.
    const keys = typed.reservation ? [] : others.filter((key) => !findObstacle(key, own, {}));

    const attempt = {
      channel,
      draft: { ...typed, emailType: email.type.name },
      email: email.key.normalized,
      emailScope: email.wanted.scope,
      accountId,
    };
    // Whoever asks again shares the hold of their first try. That one stands, or a stranger could end it by asking.
    const reservation = conflicts.length > 0 ? await findEarlierHold(db, attempt, keys) : undefined;
    const reservationId = reservation ?? randomUUID();
    return decide(reservation ? await this.checker.check({ ...draft, reservation }) : findings, {
      kind: 'verify',
      keys,
      id: reservationId,
      scope,
      ttlSeconds: ttlSeconds ?? config.verification.expiresAfter / 1000,
      verification: {
        ...attempt,
        id: randomUUID(),
        reservationId: keys.length > 0 ? reservationId : undefined,
        codeFrom: await findEarlierCode(db, config, attempt, scope),
      },
    });
  }

  /** With the right code, an ordinary create or change that presents the attempt's reservation. */
  async confirm(
    channel: Channel,
    id: string,
    { code, ...chosen }: Confirmation,
    idempotency?: Idempotency,
  ): Promise<Decision> {
    const { db } = this.services;
    const attempt = await db.transaction(async (tx) => {
      const locked = await lockVerification(tx, id, channel);
      return locked ? this.tryCode(tx, locked, code, idempotency) : NO_SUCH_ATTEMPT;
    });
    if ('kind' in attempt) return attempt;

    const decision = await this.plan(attempt, chosen);
    // Looked up last: what stood in the plan's way may be another confirmation of this very attempt.
    const operation = (await findConfirmation(db, id)) ?? (await findConfirmedElsewhere(db, attempt));
    if (!operation) return decision;
    // This request's own repeat may have begun it meanwhile. `Writes` then gives that one's answer.
    const isOwn = idempotency && (await findByIdempotencyKey(db, idempotency.key));
    return isOwn ? BEING_CONFIRMED : { kind: 'begun', operation };
  }

  /** Frees the attempt's keys, so that whoever mistyped an address can start again with the same name. */
  async withdraw(tx: Transaction, channel: Channel, id: string): Promise<Outcome> {
    if (!(await lockVerification(tx, id, channel))) return NO_SUCH_ATTEMPT;
    const confirmation = await findConfirmation(tx, id);
    if (confirmation?.state === 'succeeded') return CONFIRMED;
    if (confirmation?.finishedAt === null) return BEING_CONFIRMED;
    await endVerification(tx, id);
    return { kind: 'done' };
  }

  /** Wrong tries count after a confirmation too, since the right code then reads the account. */
  private async tryCode(tx: Transaction, attempt: Verification, code: string, idempotency?: Idempotency) {
    const { id } = attempt;
    // A repeat of this request has used up the guess. Were this code looked at, one key would buy any number of them.
    if (idempotency && (await findByIdempotencyKey(tx, idempotency.key))) return BEING_CONFIRMED;
    if (attempt.wrongTries >= MAX_WRONG_TRIES) return ENDED;
    if (!attempt.draft && !(await findConfirmation(tx, id))) return ENDED;
    if (attempt.refunded && !(await new MailLimit(this.services).countAgain(tx, attempt))) return ENDED;
    if (isCodeOf(attempt.codeFrom, code, this.services.digest)) return attempt;

    await countWrongTry(tx, id);
    const triesLeft = MAX_WRONG_TRIES - attempt.wrongTries - 1;
    if (triesLeft === 0) await endVerification(tx, id);
    const refusal = wrongCode(triesLeft);
    if (idempotency) await rememberOutcome(tx, refusal, idempotency);
    return refusal;
  }

  private async plan(
    { id, draft, accountId, reservationId }: Verification,
    { secrets, keys = {} }: Omit<Confirmation, 'code'>,
  ): Promise<Decision> {
    if (!draft) return ENDED;
    const fixed = Object.keys(keys).filter((type) => Object.hasOwn(draft.keys, type));
    if (fixed.length > 0) return refuseInvalid(fixed.map(alreadyGiven));
    const proven = {
      keys: { ...draft.keys, ...keys },
      data: draft.data,
      // It never moves an account.
      scope: draft.scope ?? undefined,
      secrets,
      reservation: reservationId ?? draft.reservation,
      proof: { verificationId: id, type: draft.emailType },
    };
    return accountId ? this.planner.change(accountId, proven) : this.planner.create(proven);
  }
}
