// What support does to an account that stays open.
import { Ask } from '../frame/act.tsx';
import { done, Mishap } from '../frame/problems.ts';
import { dibs, type Account } from '../frame/session.ts';
import { Reason, textOf } from '../parts/forms.tsx';
import { KeyFields, nameOf, readKeyFields } from '../parts/keys.tsx';
import { address, inWords, stored } from '../parts/text.tsx';
import { AccountField, findTypedAccount } from './find-account.tsx';

export const editKeys = (account: Account) => (
  <Ask
    label="Edit keys"
    proceed="Save"
    title={<>Edit the keys of {nameOf(account)}</>}
    consequence="A key that you replace or remove is retained for as long as its type says. No mail is sent."
    fields={<KeyFields of={account} />}
    run={async (answers) => {
      const changed = readKeyFields(answers, account).filter(({ isChanged }) => isChanged);
      if (changed.length === 0) throw new Mishap('You have changed nothing.');
      const keys = Object.fromEntries(
        changed.map(({ type, values }) => [type, values.length > 0 ? values : null]),
      );
      const verified = changed.filter(({ isVouched }) => isVouched).map(({ type }) => type);
      await done(dibs.accounts.change(account.id, { keys, verified }, { ifVersion: account.version }));
      return { good: `Saved its ${inWords(Object.keys(keys))}.` };
    }}
  />
);

const reasonIn = (answers: FormData) => ({ reason: textOf(answers, 'reason').trim() || undefined });

export const suspend = (account: Account) => (
  <Ask
    label="Suspend"
    danger
    title={<>Suspend the account {nameOf(account)}?</>}
    consequence="Every system is told to take its access away. It keeps its keys and its data, and can be reinstated."
    fields={<Reason />}
    run={async (answers) => {
      await done(dibs.accounts.suspend(account.id, reasonIn(answers), { ifVersion: account.version }));
      return { good: <>The account {stored(account.id)} is suspended in Dibs.</> };
    }}
  />
);

export const reinstate = (account: Account) => (
  <Ask
    label="Reinstate"
    title={<>Reinstate the account {nameOf(account)}?</>}
    consequence={`Every system is told to give its access back.${account.closesAt ? ' Its closure is called off. If it was suspended before that was planned, that suspension ends too.' : ''}`}
    fields={<Reason />}
    run={async (answers) => {
      await done(dibs.accounts.reinstate(account.id, reasonIn(answers), { ifVersion: account.version }));
      return { good: <>The account {stored(account.id)} is reinstated in Dibs.</> };
    }}
  />
);

export const startMerge = (account: Account) => (
  <Ask
    label="Merge"
    proceed="Find the account"
    title={<>Merge which account into {nameOf(account)}?</>}
    consequence="You will see both accounts before anything changes."
    fields={<AccountField />}
    run={async (answers) => {
      const other = await findTypedAccount(answers, account.scope);
      if (other.id === account.id) throw new Mishap('That is this very account.');
      location.hash = address('merge', { into: account.id, from: other.id });
      return undefined;
    }}
  />
);
