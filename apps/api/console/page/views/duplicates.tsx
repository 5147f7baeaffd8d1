import { Ask } from '../frame/act.tsx';
import { done, impossible } from '../frame/problems.ts';
import { dibs, keyType, may, setOf, type Account, type Duplicate } from '../frame/session.ts';
import { compare } from '../parts/differences.tsx';
import { Keys, keysOf, nameOf } from '../parts/keys.tsx';
import { paged } from '../parts/paged.tsx';
import { accountLink, Actions, address, Empty, Facts, spell, stored } from '../parts/text.tsx';
import { moment } from '../parts/time.tsx';

export const duplicatesView = async () => (
  <>
    <h1>Duplicates</h1>
    <p class="muted">Pairs of accounts whose keys look alike, or are aliases.</p>
    {await paged(dibs.duplicates.list({ limit: 10 }), {
      class: 'stack',
      keyOf: ({ id }) => id,
      show: card,
      ifEmpty: 'There are no open cases.',
    })}
  </>
);

async function card({ id, type, similarTo, accountId }: Duplicate) {
  const [earlier, later] = await Promise.all([dibs.accounts.get(similarTo), dibs.accounts.get(accountId)]);
  const alike = earlier && later && (await findCause(type, earlier, later));
  if (!alike) return <Empty>This case has just been resolved.</Empty>;
  return (
    <article class="card">
      <h2>Similar {type}</h2>
      <div class="columns">
        {side('Earlier', earlier, alike.earlier, alike.later)}
        {side('Later', later, alike.later, alike.earlier)}
      </div>
      {may('admin') && (
        <Actions>
          {keep(id, earlier, later)}
          {discard(id, earlier, later)}
          <a href={address('merge', { into: earlier.id, from: later.id })}>Merge them</a>
        </Actions>
      )}
    </article>
  );
}

/** A case names only the set, in which an account may have several keys. Dibs says which of them look alike. */
async function findCause(set: string, earlier: Account, later: Account) {
  const inSet = (account: Account) =>
    Object.keys(account.keys).flatMap((type) => (setOf(type) === set ? keysOf(account, type) : []));
  const scope = (keyType(set)?.scoped && later.scope) || undefined;
  const [earliers, laters] = [inSet(earlier), inSet(later)];
  for (const { value } of laters) {
    const isOnlyPair = earliers.length === 1 && laters.length === 1;
    const similar = isOnlyPair
      ? earliers
      : (await dibs.keys.get({ type: set, value, scope }).catch(impossible))?.similar;
    const twin = earliers.find((key) => similar?.some(({ normalized }) => normalized === key.normalized));
    if (twin) return { earlier: spell(twin.value), later: spell(value) };
  }
  return undefined;
}

function side(title: string, account: Account, value: string, other: string) {
  const { marked, differing } = compare(value, other);
  return (
    <div class="side">
      <h3 class="caption">{title}</h3>
      <p class="specimen">{marked}</p>
      <Facts
        of={{
          'Only here': differing.length > 0 && stored(differing.join(' ')),
          Account: accountLink(account.id),
          Created: moment(account.createdAt),
        }}
      />
      <Keys of={account} />
    </div>
  );
}

async function areUnchanged(...accounts: Account[]): Promise<boolean> {
  const now = await Promise.all(accounts.map(({ id }) => dibs.accounts.get(id)));
  return accounts.every(({ version }, index) => now[index]?.version === version);
}

const keep = (id: string, earlier: Account, later: Account) => (
  <Ask
    label="Keep both"
    title={
      <>
        Keep both {nameOf(earlier)} and {nameOf(later)}?
      </>
    }
    consequence="This pair is never marked again."
    still={() => areUnchanged(earlier, later)}
    run={async () => {
      await done(dibs.duplicates.keep(id));
      return { good: 'Both accounts are kept.' };
    }}
  />
);

const discard = (id: string, earlier: Account, later: Account) => (
  <Ask
    label="Discard the later"
    danger
    title={<>Discard the account {nameOf(later)}?</>}
    consequence="It is closed at once, and every system deletes its user. The earlier account stays as it is."
    still={() => areUnchanged(earlier, later)}
    run={async () => {
      await done(dibs.duplicates.discard(id));
      return { good: <>The account {stored(later.id)} is closed.</> };
    }}
  />
);
