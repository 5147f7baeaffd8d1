// Ending an account, and bringing it back.
import { Ask } from '../frame/act.tsx';
import { done, Mishap } from '../frame/problems.ts';
import { dibs, keyTypes, type Account, type DibsEvent } from '../frame/session.ts';
import { Choice, textOf, textsOf } from '../parts/forms.tsx';
import { KeyFields, keysOf, nameOf, readKeyFields } from '../parts/keys.tsx';
import { all } from '../parts/paged.tsx';
import { inWords, stored } from '../parts/text.tsx';
import { namesIn } from './timeline.tsx';

interface Subject {
  state: string;
  account: Account;
  events: DibsEvent[];
}

const GRACE_DAYS = [30, 7];

export const close = (account: Account) => (
  <Ask
    label="Close account"
    danger
    title={<>Close the account {nameOf(account)}?</>}
    consequence="At its closure every system deletes its user, password and all, and a key that is not retained is free for anybody."
    fields={
      <fieldset>
        <legend>When</legend>
        {GRACE_DAYS.map((days, index) => (
          <Choice
            radio
            name="days"
            value={days}
            defaultChecked={index === 0}
            label={`In ${days} days. It is suspended meanwhile, and can be reinstated whole`}
          />
        ))}
        <Choice radio name="days" value={0} label="Now" />
      </fieldset>
    }
    run={async (answers) => {
      const days = Number(textOf(answers, 'days'));
      const afterSeconds = days * 86_400 || undefined;
      await done(dibs.accounts.close(account.id, { afterSeconds, ifVersion: account.version }));
      const state = days > 0 ? `suspended, and closes in ${days} days` : 'closed';
      return {
        good: (
          <>
            The account {stored(account.id)} is {state}.
          </>
        ),
      };
    }}
  />
);

/** The types of which a closed account had a key at its closure, and retains none. */
function lostTypes({ state, account, events }: Subject): string[] {
  const closure = state === 'closed' ? events.findLast(({ type }) => type === 'account.closed') : undefined;
  return namesIn(closure?.data.keyTypes).filter((type) => keysOf(account, type).length === 0);
}

export function erase(subject: Subject) {
  const { account } = subject;
  const isPublic = (name: string) => keyTypes.some((type) => type.name === name && type.public);
  const lapsed = lostTypes(subject).filter(isPublic);

  async function run(answers: FormData) {
    const keep = textsOf(answers, 'keep');
    await done(dibs.accounts.erase(account.id, { keep, ifVersion: account.version }));
    // A retention may run out while the question is open, so only the event knows what was kept.
    const [erasure] = await all(dibs.events.list({ accountId: account.id, type: 'account.erased' }));
    const free = keep.filter((type) => !namesIn(erasure?.data.kept).includes(type));
    const erased = <>The account {stored(account.id)} is erased.</>;
    if (free.length === 0) return { good: erased };
    return {
      warn: (
        <>
          {erased} Its {inWords(free)} was no longer retained, and could not be kept.
        </>
      ),
    };
  }
  return (
    <Ask
      label="Erase account"
      danger
      title={<>Erase the account {nameOf(account)}?</>}
      consequence="Its values and data are deleted for good, and its keys are free at once. It cannot be restored."
      fields={
        <>
          {Object.keys(account.keys)
            .filter(isPublic)
            .map((type) => (
              <Choice
                name="keep"
                value={type}
                label={`Keep its ${type} retained, so that nobody poses as it`}
              />
            ))}
          {lapsed.length > 0 && (
            <p class="note warn">
              Its {inWords(lapsed)} is no longer retained, so it cannot be kept. To block it, put it in a
              list.
            </p>
          )}
        </>
      }
      run={run}
    />
  );
}

export function restore(subject: Subject) {
  const { account } = subject;
  const lost = lostTypes(subject);

  async function run(answers: FormData) {
    const given = readKeyFields(answers, account).filter(({ values }) => values.length > 0);
    if (given.length === 0) throw new Mishap('An account needs at least one key. Type one.');
    const keys = Object.fromEntries(given.map(({ type, values }) => [type, values]));
    const verified = given.filter(({ isVouched }) => isVouched).map(({ type }) => type);
    await done(dibs.accounts.restore(account.id, { keys, verified }, { ifVersion: account.version }));
    const missing = lost.filter((type) => !Object.hasOwn(keys, type));
    const open = <>The account {stored(account.id)} is open again</>;
    return missing.length > 0
      ? {
          warn: (
            <>
              {open}, without its {inWords(missing)}.
            </>
          ),
        }
      : { good: <>{open}.</> };
  }
  return (
    <Ask
      label="Restore"
      title={<>Restore the account {nameOf(account)}?</>}
      consequence="It gets back its id and its data. A system that deleted its user makes a new one, with no password."
      fields={
        <>
          {lost.length > 0 && (
            <p class="note warn">Dibs no longer has its {inWords(lost)}. Type in what it should get.</p>
          )}
          <KeyFields of={account} />
        </>
      }
      run={run}
    />
  );
}
