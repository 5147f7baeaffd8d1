import { impossible } from '../frame/problems.ts';
import { screen, type Query } from '../frame/screen.tsx';
import { dibs, may, type Account, type DibsEvent, type Operation } from '../frame/session.ts';
import { Keys } from '../parts/keys.tsx';
import { all } from '../parts/paged.tsx';
import { Actions, address, badge, Empty, Facts, Heading, stored } from '../parts/text.tsx';
import { moment } from '../parts/time.tsx';
import { close, erase, restore } from './closing.tsx';
import { editKeys, startMerge } from './editing.tsx';
import { canBeId } from './find-account.tsx';
import { Timeline } from './timeline.tsx';

/** All that Dibs says of an account. */
export interface Story {
  state: 'open' | 'closed' | 'erased';
  /** Of a closed account, `keys` has those that it still retains. */
  account: Account;
  events: DibsEvent[];
  operation?: Operation;
}

export async function accountView({ id = '' }: Query) {
  const story = await readStory(id);
  if (story) return <AccountCard {...story} Title="h1" />;
  return (
    <>
      <h1>Account</h1>
      <Empty>No account has this id.</Empty>
    </>
  );
}

export async function readStory(id: string): Promise<Story | undefined> {
  if (!canBeId(id)) return undefined;
  // Read first, so that an operation that ends between these reads still leads to a refresh.
  const unfinished = await dibs.operations
    .list({ accountId: id, status: 'pending' })
    .page()
    .catch(impossible);
  if (!unfinished) return undefined;
  const open = await dibs.accounts.get(id);
  const closed = open ? undefined : await dibs.accounts.getClosed(id);
  const account = open ?? closed;
  if (!account) return undefined;
  const events = await all(dibs.events.list({ accountId: id, limit: 1000 }));
  const [operation] = unfinished.items;
  if (operation) screen.isLive = true;
  return { state: open ? 'open' : closed?.erased ? 'erased' : 'closed', account, events, operation };
}

export function AccountCard({ Title, ...story }: Story & { Title: 'h1' | 'h2' }) {
  const { state, account, events, operation } = story;
  const isOpen = state === 'open';
  return (
    <article class="card">
      <Heading>
        <Title>
          <span class="muted">account</span> {stored(account.id)}
        </Title>
        {badge(isOpen ? 'good' : 'bad', state)}
      </Heading>
      {operation && (
        <p>
          <a href={address('operations', { id: operation.id })}>It has an unfinished operation.</a>
        </p>
      )}
      <div class="columns">
        <div class="stack">
          {state === 'erased' ? <p>Its keys and its data have been erased.</p> : <Details {...story} />}
          <Actions>
            {isOpen && may('write') && editKeys(account)}
            {isOpen && may('admin') && startMerge(account)}
            {state === 'closed' && !operation && may('admin') && restore(story)}
            {isOpen && may('write') && close(account)}
            {(isOpen || (state === 'closed' && !operation)) && may('write') && erase(story)}
          </Actions>
        </div>
        <Timeline events={events} />
      </div>
    </article>
  );
}

function Details({ state, account, operation }: Story) {
  const { scope, data, refs = {}, createdAt } = account;
  const retains =
    Object.keys(account.keys).length > 0 ? 'still retains these keys:' : 'retains none of its keys.';
  return (
    <>
      {state === 'closed' && !operation && <p>It is closed, and {retains}</p>}
      <Keys of={account} />
      <Facts
        of={{
          Scope: scope && <a href={address('search', { scope })}>{stored(scope)}</a>,
          Created: moment(createdAt),
          'Known as': Object.entries(refs).map(([provisioner, ref]) => (
            <p>
              {stored(ref)} at {provisioner}
            </p>
          )),
          Data: Object.keys(data).length > 0 && <pre>{JSON.stringify(data, null, 2)}</pre>,
        }}
      />
    </>
  );
}
