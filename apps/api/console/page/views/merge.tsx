// Two accounts of one person: one is closed, and the other gets its keys. A key that finds no place stays retained.
import { ask, type Outcome } from '../frame/act.tsx';
import { done, explain, isUnfinished, Mishap } from '../frame/problems.ts';
import type { Query } from '../frame/screen.tsx';
import { dibs, keyTypes, may, type Account, type HeldKey, type Override } from '../frame/session.ts';
import { Choice, Form, textsOf } from '../parts/forms.tsx';
import { Keys, keysOf, nameOf } from '../parts/keys.tsx';
import { accountLink, Actions, address, badge, Facts, stored } from '../parts/text.tsx';
import { moment } from '../parts/time.tsx';
import { readStory } from './account.tsx';
import { isOverride, OVERRIDES } from './give.tsx';

/** The longest that the API allows: a hundred years. */
const retainSeconds = 100 * 365 * 86_400;
/** The person has these keys already, so nothing that bars a new key applies. */
const override: Override[] = Object.keys(OVERRIDES).filter(isOverride);

interface Pair {
  into: Account;
  from: Account;
  /** False if an earlier try closed it, and then failed to move its keys. */
  isOpen: boolean;
}

/** For each type of which the closing account has keys: the keys of both, and how many of them can stay. */
function findCandidates({ into, from }: Pair) {
  return keyTypes.flatMap(({ name: type, scoped, upTo = 1 }) => {
    const [own, moving] = [keysOf(into, type), keysOf(from, type)];
    if (moving.length === 0) return [];
    // In another scope, the same value is another key.
    const canMove = !scoped || into.scope === from.scope;
    return { type, own, moving, keys: canMove ? [...own, ...moving] : own, room: Math.max(upTo, own.length) };
  });
}

export async function mergeView(query: Query) {
  const [kept, closing] = await Promise.all([readStory(query.into ?? ''), readStory(query.from ?? '')]);
  if (kept?.state !== 'open' || !closing || closing.state === 'erased' || query.into === query.from) {
    throw new Mishap('A merge needs two accounts, of which the one that stays is open.');
  }
  const pair = { into: kept.account, from: closing.account, isOpen: closing.state === 'open' };
  const choices = findCandidates(pair).filter(({ keys }) => keys.length > 0);
  return (
    <>
      <h1>Merge two accounts</h1>
      <article class="card" key={`${pair.into.version} ${pair.from.version}`}>
        <div class="columns">
          {side('Stays', pair.into)}
          {side(pair.isOpen ? 'Will be closed' : 'Is closed', pair.from)}
        </div>
        {pair.from.suspended && !pair.into.suspended && (
          <p class="note warn">
            The account that stays is not suspended, so a merge ends the suspension of these keys.
          </p>
        )}
        {pair.into.closesAt && <p class="note warn">The account that stays is itself due to be closed.</p>}
        <Form submit={(answers) => confirm(pair, answers)}>
          {choices.map(({ type, keys, room }) => (
            <fieldset>
              <legend>
                {type} <span class="muted">to keep{room > 1 && `, up to ${room}`}</span>
              </legend>
              {keys.map((key, index) => (
                <Choice
                  radio={room === 1}
                  name={type}
                  value={key.normalized}
                  defaultChecked={index < room}
                  label={stored(key.value)}
                />
              ))}
            </fieldset>
          ))}
          <Actions>
            {may('admin') && <button class="primary">Merge</button>}
            {pair.isOpen && (
              <a href={address('merge', { into: query.from, from: query.into })}>Swap the two</a>
            )}
          </Actions>
        </Form>
      </article>
    </>
  );
}

const side = (title: string, account: Account) => (
  <div class="side">
    <h2 class="caption">{title}</h2>
    <Keys of={account} />
    <Facts
      of={{
        Account: (
          <>
            {accountLink(account.id)} {account.suspended && badge('warn', 'suspended')}
          </>
        ),
        Scope: account.scope && stored(account.scope),
        Created: moment(account.createdAt),
        Data: Object.keys(account.data).length > 0 && <pre>{JSON.stringify(account.data, null, 2)}</pre>,
      }}
    />
  </div>
);

function planMerge(pair: Pair, answers: FormData) {
  const types = findCandidates(pair).map(({ type, own, moving, keys, room }) => {
    const chosen = keys.filter(({ normalized }) => textsOf(answers, type).includes(normalized));
    if (chosen.length > room) throw new Mishap(`An account can have at most ${room} of the type ${type}.`);
    // A request vouches for all its keys of a type, or for none.
    const isVouched = chosen.length > 0 && chosen.every(({ verified }) => verified);
    const moved = moving.filter((key) => chosen.includes(key));
    const left = [...own, ...moving].filter((key) => !chosen.includes(key));
    return {
      type,
      chosen,
      isVouched,
      moved,
      left,
      isChanged: moved.length > 0 || chosen.length < own.length,
    };
  });
  const changed = types.filter(({ isChanged }) => isChanged);
  return {
    keys: Object.fromEntries(
      changed.map(({ type, chosen }) => [type, chosen.length > 0 ? chosen.map(({ value }) => value) : null]),
    ),
    verified: changed.filter(({ isVouched }) => isVouched).map(({ type }) => type),
    moved: types.flatMap(({ moved }) => moved),
    unvouched: types.flatMap(({ moved, isVouched }) =>
      moved.filter(({ verified }) => verified && !isVouched),
    ),
    left: types.flatMap(({ left }) => left),
  };
}

async function confirm(pair: Pair, answers: FormData) {
  const { into, from } = pair;
  const { keys, verified, moved, unvouched, left } = planMerge(pair, answers);
  const hasChange = Object.keys(keys).length > 0;
  if (!hasChange && !pair.isOpen)
    throw new Mishap(
      findCandidates(pair).length > 0
        ? 'Choose a key to move. The other account is closed already.'
        : 'The closed account shows no keys. If its closure is waiting for a system, merge again once it has finished.',
    );
  // Check before closing anything. The keys are `taken` by the account that is about to close, so only other errors
  // count.
  const { errors } = await dibs.check({ accountId: into.id, keys, override });
  const broken = errors.filter(({ code }) => code !== 'taken');
  if (broken.length > 0)
    throw new Mishap(broken.map(({ field, message }) => `${field}: ${message}`).join('\n'));

  async function run(): Promise<Outcome> {
    try {
      if (pair.isOpen) await done(dibs.accounts.close(from.id, { retainSeconds, ifVersion: from.version }));
    } catch (error) {
      if (!isUnfinished(error)) throw error;
      return { warn: 'The closure has not finished, so no key has moved. Merge again here once it has.' };
    }
    try {
      const change = { keys, verified, override, retainSeconds };
      if (hasChange) await done(dibs.accounts.change(into.id, change, { ifVersion: into.version }));
    } catch (error) {
      const state = <>{stored(from.id)} is closed, and its keys stay retained until they have moved.</>;
      return {
        warn: (
          <>
            {state} {explain(error)}
          </>
        ),
      };
    }
    location.hash = address('account', { id: into.id });
    return {
      good: (
        <>
          Merged {stored(from.id)} into {stored(into.id)}.
        </>
      ),
    };
  }

  const list = (some: HeldKey[]) => some.map(({ value }) => <p>{stored(value)}</p>);
  ask({
    label: 'Merge',
    danger: true,
    title: (
      <>
        Merge {nameOf(from)} into {nameOf(into)}?
      </>
    ),
    consequence: <>{stored(from.id)} is closed, and every system deletes its user. Its data does not move.</>,
    fields: (
      <Facts
        of={{
          Moves: list(moved),
          'No longer verified': list(unvouched),
          'Stays retained, for nobody else': list(left),
        }}
      />
    ),
    still: async () => (await dibs.accounts.get(into.id))?.version === into.version,
    run,
  });
}
