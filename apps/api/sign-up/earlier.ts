// What became of a browser's earlier sign-ups, and what they mean for its next one.
import type { Texts } from '../../../libs/config/texts/texts.ts';
import type { Operation } from '../../../libs/model/operation.ts';
import type { Violation } from '../../../libs/model/outcome.ts';
import { readKeys } from '../../../libs/model/read-keys.ts';
import type { Services } from '../../../libs/operations/services.ts';
import { findHold, findOwnConfirmation, findOwnHolders } from '../../../libs/registry/holds.ts';
import { findConfirmation } from '../../../libs/store/operations.ts';
import { findSignUps } from '../../../libs/store/verifications.ts';
import { translate } from './language.ts';
import type { FormBody, Progress } from './sign-up.schemas.ts';

/** A refusal is most often undone within this, and the person is then told its reasons. */
const UNDO_GRACE_SECONDS = 10;

/** Whether to tell a person that their confirmation has failed, though it has not been undone yet. */
export function isFailing({ state, outcome, ageSeconds }: Operation): boolean {
  const hasReasons = outcome?.kind === 'refused' && outcome.errors.length > 0;
  return state === 'undoing' && (!hasReasons || ageSeconds > UNDO_GRACE_SECONDS);
}

/**
 * How a sign-up stands. The answer depends only on the sign-up itself, so it reveals nothing about an account with that
 * address.
 */
export async function findProgress({ db }: Services, id: string): Promise<Progress | undefined> {
  // In this order: a confirmation that ends between the two reads must not look like an expiry.
  const [verification] = await findSignUps(db, [id]);
  if (!verification) return undefined;
  const operation = await findConfirmation(db, id);
  if (operation?.state === 'succeeded')
    return { status: operation.outcome?.kind === 'created' ? 'confirmed' : 'ended' };
  if (operation?.state === 'failed') return { status: 'failed' };
  if (operation) return { status: isFailing(operation) ? 'failing' : 'confirming' };
  return verification.draft
    ? { status: 'waiting', mailDelayed: verification.mailDelayed || undefined }
    : { status: 'ended' };
}

/** The public key that an error is about. */
function keyOf({ config }: Services, { keys }: FormBody, { field }: Violation) {
  const { valid } = readKeys(config.keys, keys);
  return valid.find(({ type }) => type.public && field === `keys.${type.name}`)?.wanted;
}

/** The earlier sign-ups to withdraw, if their holds are all that is in the way. Otherwise none. */
export async function findReplaced(
  services: Services,
  form: FormBody,
  errors: Violation[],
): Promise<string[]> {
  const replaced = [];
  for (const error of errors) {
    const key = error.code === 'pending' ? keyOf(services, form, error) : undefined;
    const hold = key && (await findHold(services.db, key));
    const own = hold ? await findOwnHolders(services.db, hold, form.earlier) : [];
    if (own.length === 0) return [];
    replaced.push(...own);
  }
  return replaced;
}

export interface Explained extends Violation {
  /** When somebody else's hold ends. */
  until?: string;
  /** The browser's own sign-up, which holds the key or has taken it. */
  signUp?: string;
}

/** Words an error for the form. Of a name that is held or taken, it says if that is the browser's own doing, or for how long. */
export async function explain(
  services: Services,
  texts: Texts,
  form: FormBody,
  error: Violation,
): Promise<Explained> {
  const { db } = services;
  const key = ['pending', 'taken'].includes(error.code) ? keyOf(services, form, error) : undefined;
  const plain = translate(texts, error);
  if (!key) return plain;
  const own = await findOwnConfirmation(db, key, form.earlier);
  if (own) {
    return {
      ...error,
      signUp: own.id,
      message: texts.say(own.isFinished ? 'error.yours' : 'error.yoursUnfinished'),
    };
  }

  const hold = error.code === 'pending' ? await findHold(db, key) : undefined;
  if (!hold) return plain;
  const [signUp] = await findOwnHolders(db, hold, form.earlier);
  if (signUp) return { ...error, signUp, message: texts.say('error.heldForYou') };
  // An operation keeps a key for as long as it takes, whatever the hold's expiry.
  if (hold.isBusy) return plain;
  const message = texts.say(hold.isExact ? 'error.held' : 'error.similarHeld', {
    time: texts.duration(hold.secondsLeft),
  });
  return { ...error, until: hold.until.toISOString(), message };
}
