import { impossible } from '../frame/problems.ts';
import { screen, type Query } from '../frame/screen.tsx';
import {
  dibs,
  may,
  systems,
  type Account,
  type DibsEvent,
  type Link,
  type Operation,
} from '../frame/session.ts';
import { Keys } from '../parts/keys.tsx';
import { all } from '../parts/paged.tsx';
import { Actions, address, badge, Empty, Facts, Heading, stored } from '../parts/text.tsx';
import { moment } from '../parts/time.tsx';
import { close, erase, restore } from './closing.tsx';
import { editKeys, reinstate, startMerge, suspend } from './editing.tsx';
import { canBeId } from './find-account.tsx';
import { LinkRow } from './links.tsx';
import { Timeline } from './timeline.tsx';

/** All that Dibs says of an account. */
export interface Story {
  state: 'open' | 'closed' | 'erased';
  /** Of a closed account, `keys` has those that it still retains. */
  account: Account;
  events: DibsEvent[];
  links: Link[];
  operation?: Operation;
}

export async function accountView({ id = '' }: Query) {
  const story = await readStory(id);
  if (story) return <AccountCard {...story} Title="h1" />;
  return (
    <>
      <h1>Account</h1>
      <Empty>No account has this id. A sign-up that was undone leaves none.</Empty>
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
  const [events, links] = await Promise.all([
    all(dibs.events.list({ accountId: id, limit: 1000 })),
    all(dibs.links.list({ accountId: id })),
  ]);
  const [operation] = unfinished.items;
  if (operation || links.some(({ state }) => state === 'behind')) screen.isLive = true;
  return { state: open ? 'open' : closed?.erased ? 'erased' : 'closed', account, events, links, operation };
}

export function AccountCard({ Title, ...story }: Story & { Title: 'h1' | 'h2' }) {
  const { state, account, events, operation } = story;
  const isOpen = state === 'open';
  const willBeErased = events.findLast(({ type }) => type === 'account.suspended')?.data.erase;
  return (
    <article class="card">
      <Heading>
        <Title>
          <span class="muted">account</span> {stored(account.id)}
        </Title>
        {isOpen && account.suspended ? badge('warn', 'suspended') : badge(isOpen ? 'good' : 'bad', state)}
      </Heading>
      {operation && (
        <p>
          <a href={address('operations', { id: operation.id })}>It has an unfinished operation.</a>
        </p>
      )}
      {isOpen && account.closesAt && (
        <p class="note warn">
          It will be {willBeErased ? 'erased' : 'closed'} on {moment(account.closesAt)}, unless it is
          reinstated.
        </p>
      )}
      <div class="columns">
        <div class="stack">
          {state === 'erased' ? <p>Its keys and its data have been erased.</p> : <Details {...story} />}
          <Actions>
            {isOpen && may('write') && editKeys(account)}
            {isOpen && may('write') && (account.suspended ? reinstate(account) : suspend(account))}
            {isOpen && may('admin') && startMerge(account)}
            {state === 'closed' && !operation && may('admin') && restore(story)}
            {isOpen && may('write') && close(account)}
            {(isOpen || (state === 'closed' && !operation)) && may('write') && erase(story)}
          </Actions>
        </div>
        <Timeline events={events} />
      </div>
      <Links {...story} />
    </article>
  );
}

function Links({ state, account, links }: Story) {
  const isOpen = state === 'open';
  const rows = [...new Set([...systems, ...links.map(({ provisioner }) => provisioner)])].flatMap(
    (provisioner) => {
      const link = links.find((one) => one.provisioner === provisioner);
      if (!isOpen && (!link || link.state === 'in_step')) return [];
      const unlinked = { accountId: account.id, provisioner, ref: account.refs?.[provisioner] };
      return (
        <li key={provisioner}>
          <LinkRow title={<strong>{provisioner}</strong>} link={link ?? unlinked} isOpen={isOpen} />
        </li>
      );
    },
  );
  return (
    rows.length > 0 && (
      <ul class="rows" aria-label="Systems">
        {rows}
      </ul>
    )
  );
}

function Details({ state, account, operation }: Story) {
  const { scope, data, createdAt } = account;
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
          Data: Object.keys(data).length > 0 && <pre>{JSON.stringify(data, null, 2)}</pre>,
        }}
      />
    </>
  );
}
