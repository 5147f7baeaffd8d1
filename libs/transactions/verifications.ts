// The transactions on a verification that has started: a guess at its code, and its withdrawal.
import type { Idempotency } from '../model/operation.ts';
import { refuse, type Outcome, type Refusal } from '../model/outcome.ts';
import type { Channel, Verification } from '../model/verification.ts';
import { isCodeOf } from '../registry/code.ts';
import { BEING_CONFIRMED, ENDED } from '../registry/verifier.ts';
import type { Database, Transaction } from '../store/database.ts';
import { findByIdempotencyKey, findConfirmation, rememberOutcome } from '../store/operations.ts';
import { countWrongTry, endVerification, lockVerification } from '../store/verifications.ts';
import type { KeyContext } from './keys.ts';
import { MailLimit } from './mail-limit.ts';

/** With six digits, a verification falls to guessing once in 200,000. */
const MAX_WRONG_TRIES = 5;

const NO_SUCH_VERIFICATION = refuse('not_found', 'No attempt has this id. It may have expired: start again.');

const CONFIRMED = refuse('conflict', 'This attempt has already been confirmed.');

function wrongCode(triesLeft: number): Refusal {
  const next =
    triesLeft === 0
      ? 'That was the last try: start again to get a new code.'
      : `Use the one in the newest mail. You have ${triesLeft} more ${triesLeft === 1 ? 'try' : 'tries'}.`;
  const message = `This is not the code that was sent. ${next}`;
  return refuse('wrong_code', message, [{ field: 'code', code: 'wrong_code', message }]);
}

/**
 * Returns the verification if the code is right, and otherwise counts the wrong try. Wrong tries count after a
 * confirmation too, since the right code then reads the account.
 */
export async function tryCode(
  tx: Transaction,
  services: KeyContext & { db: Database },
  { channel, id, code }: { channel: Channel; id: string; code: string },
  idempotency?: Idempotency,
): Promise<Verification | Refusal> {
  const verification = await lockVerification(tx, id, channel);
  if (!verification) return NO_SUCH_VERIFICATION;
  // An earlier request with this Idempotency-Key has had its guess. If a repeat's code were compared too, one
  // Idempotency-Key would buy any number of guesses.
  if (idempotency && (await findByIdempotencyKey(tx, idempotency.key))) return BEING_CONFIRMED;
  if (verification.wrongTries >= MAX_WRONG_TRIES) return ENDED;
  if (!verification.draft && !(await findConfirmation(tx, id))) return ENDED;
  if (verification.refunded && !(await new MailLimit(services).countAgain(tx, verification))) return ENDED;
  if (isCodeOf(verification.codeFrom, code, services.digest)) return verification;

  await countWrongTry(tx, id);
  const triesLeft = MAX_WRONG_TRIES - verification.wrongTries - 1;
  if (triesLeft === 0) await endVerification(tx, id);
  const refusal = wrongCode(triesLeft);
  if (idempotency) await rememberOutcome(tx, refusal, idempotency);
  return refusal;
}

/** Frees the verification's keys, so that whoever mistyped an address can start again with the same name. */
export async function withdrawVerification(tx: Transaction, channel: Channel, id: string): Promise<Outcome> {
  if (!(await lockVerification(tx, id, channel))) return NO_SUCH_VERIFICATION;
  const confirmation = await findConfirmation(tx, id);
  if (confirmation?.state === 'succeeded') return CONFIRMED;
  if (confirmation?.finishedAt === null) return BEING_CONFIRMED;
  await endVerification(tx, id);
  return { kind: 'done' };
}
