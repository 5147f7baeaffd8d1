// Gives an account a key that it would otherwise be refused: first find the account, then say where the key goes.
import { Ask, type Question } from '../frame/act.tsx';
import { done, impossible, Mishap } from '../frame/problems.ts';
import {
  dibs,
  keyType,
  keyTypes,
  setOf,
  type Account,
  type KeyExplanation,
  type Override,
} from '../frame/session.ts';
import { Choice, Field, textOf } from '../parts/forms.tsx';
import { keysOf, nameOf, toValue } from '../parts/keys.tsx';
import { inWords, stored } from '../parts/text.tsx';
import { AccountField, findTypedAccount } from './find-account.tsx';

/** Each ends the sentence "This sets aside…". */
export const OVERRIDES: Record<Override, string> = {
  retained: 'a retention',
  similar: 'the likeness to another key',
  not_allowed: 'a ban',
  not_listed: 'a list of what is allowed',
};

export const isOverride = (code: string): code is Override => Object.hasOwn(OVERRIDES, code);

interface Gift {
  asked: { type: string; value: string; scope?: string };
  held: KeyExplanation;
  override: Override[];
  still: Question['still'];
}

export const Give = (gift: Gift) => (
  <Ask
    label="Give to an account"
    proceed="Find the account"
    title={<>Give {stored(gift.held.normalized)} to which account?</>}
    consequence="You will see that account's keys before anything changes."
    fields={<AccountField />}
    run={async (answers) => {
      const { scope } = gift.asked;
      const account = await findTypedAccount(answers, scope);
      // In the account's own scope, the same value would be another key.
      if (scope && account.scope !== scope) throw new Mishap('That account is in another scope.');
      return offer(gift, account);
    }}
  />
);

/** The places that the key can take. Those that cost the account no key come first. */
function findPlaces(account: Account, set: string) {
  const places = keyTypes.flatMap(({ name: type, upTo = 1 }) => {
    if (setOf(type) !== set) return [];
    const keys = keysOf(account, type);
    const replacing = keys.map(({ value, verified }, at) => ({
      type,
      at,
      label: (
        <>
          Replace its {verified && 'verified '}
          {type} {stored(value)}
        </>
      ),
      isAdded: false,
    }));
    const label = (
      <>
        Add it as {keys.length > 0 ? 'another' : 'its'} {type}
      </>
    );
    return keys.length < upTo ? [{ type, at: keys.length, label, isAdded: true }, ...replacing] : replacing;
  });
  return places.sort((a, b) => Number(b.isAdded) - Number(a.isAdded));
}

function offer({ asked, held, override, still }: Gift, account: Account): Question {
  const places = findPlaces(account, setOf(asked.type));
  const usual = places.find(({ type, isAdded }) => type === held.type && isAdded);
  const spelling = keyType(asked.type)?.kind === 'composite' ? asked.value : held.normalized;
  return {
    label: 'Give',
    title: (
      <>
        Give {stored(held.normalized)} to {nameOf(account)}?
      </>
    ),
    consequence: `This sets aside ${inWords(override.map((code) => OVERRIDES[code]))}.`,
    fields: (
      <>
        <fieldset>
          <legend>Where it goes</legend>
          {places.map((place, index) => (
            <Choice
              radio
              required
              name="place"
              value={index}
              label={place.label}
              defaultChecked={place === usual}
            />
          ))}
        </fieldset>
        <Field label="Spelled as" name="spelling" defaultValue={spelling} required />
      </>
    ),
    still,
    async run(answers) {
      const place = places[Number(textOf(answers, 'place'))];
      const value = textOf(answers, 'spelling');
      const spelled = await dibs.keys.get({ ...asked, value }).catch(impossible);
      if (!place || spelled?.normalized !== held.normalized)
        throw new Mishap('That spelling is another key.');
      const values = keysOf(account, place.type).map((key) => key.value);
      const keys = { [place.type]: values.toSpliced(place.at, 1, toValue(place.type, value)) };
      await done(dibs.accounts.change(account.id, { keys, override }, { ifVersion: account.version }));
      return {
        good: (
          <>
            {stored(account.id)} has {stored(value)} now.
          </>
        ),
      };
    },
  };
}
