import { impossible, Mishap } from '../frame/problems.ts';
import { dibs, keyTypes, type Account } from '../frame/session.ts';
import { Field, textOf } from '../parts/forms.tsx';

/** No id is one of these, and a browser would take them for a step in the path. */
export const canBeId = (text: string) => !/^\.{0,2}$/.test(text);

export const AccountField = () => (
  <Field label="Any key of that account, or its id" name="account" required />
);

/** The one open account that was typed into an `AccountField`. A scoped key is looked for in `scope`. */
export async function findTypedAccount(answers: FormData, scope?: string | null): Promise<Account> {
  const value = textOf(answers, 'account').trim();
  const found = await Promise.all([
    canBeId(value) ? dibs.accounts.get(value).catch(impossible) : undefined,
    ...keyTypes.map(({ name: type, scoped }) =>
      dibs.accounts.find({ type, value, scope: (scoped && scope) || undefined }).catch(impossible),
    ),
  ]);
  const [account, ...others] = new Map(found.flatMap((one) => (one ? [[one.id, one]] : []))).values();
  if (!account) throw new Mishap('No open account has this key or id.');
  if (others.length > 0)
    throw new Mishap('This names several accounts. Type another key of the one you mean.');
  return account;
}
