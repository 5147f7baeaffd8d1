import type { KeyType } from '../../../libs/config/key-type.ts';
import { en } from '../../../libs/config/texts/en.ts';
import type { Texts } from '../../../libs/config/texts/texts.ts';
import { isConflict, isProvisional, refuse, type Refusal } from '../../../libs/model/outcome.ts';
import type { Answer } from '../../../libs/operations/request.ts';
import { RETRY_SOON, type Reply } from '../http/problem.ts';
import { replyTo } from '../http/reply.ts';
import { isFailing } from './earlier.ts';
import { translate, withErrors } from './language.ts';
import { signedUpSchema } from './sign-up.schemas.ts';

const NOT_USABLE = en['error.notUsable'];
const NOT_CREATED = en['error.notCreated'];

/** An answer as a stranger may see it: with no operation, no link into the API, and no word of what is behind Dibs. */
export function replyInPublic(answer: Answer, form: KeyType[], texts: Texts): Reply {
  if (answer.kind === 'unfinished') {
    const body = { status: 'pending', failing: isFailing(answer.operation) || undefined };
    return { status: 202, body, headers: RETRY_SOON };
  }
  if (answer.kind === 'created') return { status: 201, body: signedUpSchema.parse(answer.account) };
  if (answer.kind !== 'refused') return replyTo(answer);
  const refusal = discreet(answer, form);
  const errors = refusal.errors.map((error) => translate(texts, error));
  return replyTo(withErrors(texts, refusal, errors));
}

/**
 * Only a confirmation can find a private key taken. Its code proves the address, so it may learn that about the
 * address, but about no other key.
 */
function discreet(refusal: Refusal, form: KeyType[]): Refusal {
  const { reason, errors } = refusal;
  const isProvisioner = reason === 'provision_refused' || reason === 'provision_failed';
  if (isProvisioner && errors.length === 0) return refuse(reason, NOT_CREATED);

  const hidden = form
    .filter((type) => !type.public && type.kind !== 'email')
    .map(({ name }) => `keys.${name}`);
  const shown = errors.filter(
    (error) => !(hidden.includes(error.field) && (isProvisioner || isConflict(error))),
  );
  if (shown.length === errors.length) return refusal;
  const vague = { field: 'keys', code: isProvisional(refusal) ? 'pending' : 'taken', message: NOT_USABLE };
  return refuse(reason, NOT_USABLE, shown.length > 0 ? shown : [vague]);
}
