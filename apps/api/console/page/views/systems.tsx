// The provisioners: how each is doing, what waits for it, and what it is owed.
import { Ask } from '../frame/act.tsx';
import { done, Mishap } from '../frame/problems.ts';
import { screen, type Query } from '../frame/screen.tsx';
import { dibs, may, type Link, type LinkState, type Provisioner } from '../frame/session.ts';
import { Reason, textOf } from '../parts/forms.tsx';
import { nameOf } from '../parts/keys.tsx';
import { all, paged } from '../parts/paged.tsx';
import { accountLink, Actions, address, badge, count, Empty, Facts, Heading } from '../parts/text.tsx';
import { duration, moment } from '../parts/time.tsx';
import { startComparison, syncBadge } from './comparing.tsx';
import { LINK_STATES, LinkRow } from './links.tsx';

const OFF: LinkState[] = ['behind', 'refused', 'missing'];

export const needsAttention = ({ waiting, lastError, links }: Provisioner) =>
  waiting + links.refused + links.missing > 0 || lastError !== undefined;

export async function systemsView() {
  screen.isLive = true;
  const systems = await all(dibs.provisioners.list());
  return (
    <>
      <h1>Systems</h1>
      {systems.length === 0 && <Empty>The configuration has no provisioners.</Empty>}
      {systems.map(card)}
    </>
  );
}

function health(system: Provisioner) {
  if (system.lastError) return badge('bad', 'failing');
  if (system.waiting > 0) return badge('warn', 'slow');
  if (needsAttention(system)) return badge('warn', 'needs repair');
  return system.links.behind > 0 ? badge('warn', 'catching up') : badge('good', 'healthy');
}

function card(system: Provisioner) {
  const { name, required, waiting, links, lagSeconds, lastError, lastSync } = system;
  const off = OFF.filter((state) => links[state] > 0).map((state) => (
    <p>
      <a href={address('repairs', { name, state })}>
        {count(links[state], 'account')} {state}
      </a>
      {state === 'behind' && <span class="muted"> for up to {duration(lagSeconds)}</span>}
    </p>
  ));
  return (
    <article class="card" key={name}>
      <Heading>
        <h2>{name}</h2>
        {health(system)}
        {!required && badge('plain', 'told afterwards')}
      </Heading>
      <Facts
        of={{
          Cause: lastError,
          Waiting:
            waiting > 0 ? (
              <a href={address('operations')}>{count(waiting, 'operation')}</a>
            ) : (
              required && 'None'
            ),
          'To repair': off.length > 0 ? off : 'None',
          'In step': count(links.in_step, 'account'),
          Compared: lastSync ? (
            <>
              {may('admin') ? (
                <a href={address('comparison', { id: lastSync.id })}>{moment(lastSync.createdAt)}</a>
              ) : (
                moment(lastSync.createdAt)
              )}{' '}
              {syncBadge(lastSync)}
            </>
          ) : (
            'Never'
          ),
        }}
      />
      {may('admin') && (
        <Actions>
          {lastSync?.status !== 'running' && startComparison(system)}
          {waiting > 0 && abandonAll(system)}
        </Actions>
      )}
    </article>
  );
}

export const abandonAll = ({ name, waiting }: Provisioner) => (
  <Ask
    label="Abandon all that wait"
    name={`Abandon all that wait for ${name}`}
    danger
    title={`Abandon the ${count(waiting, 'operation')} waiting for ${name}?`}
    consequence={`Closures end as done, and the others as undone. So do any that join them before you confirm. ${name} is told when it answers again.`}
    fields={<Reason required />}
    run={async (answers) => {
      const { abandoned } = await done(
        dibs.provisioners.abandon(name, { reason: textOf(answers, 'reason') }, { timeoutMs: 60_000 }),
      );
      if (abandoned === 0)
        return { warn: `Nothing was waiting for ${name} any more, so nothing was abandoned.` };
      location.hash = address('repairs', { name, state: 'behind' });
      return { good: `Abandoned ${count(abandoned, 'operation')}.` };
    }}
  />
);

async function repair(link: Link) {
  const account = await dibs.accounts.get(link.accountId);
  const title = account ? (
    <a href={address('account', { id: account.id })}>{nameOf(account)}</a>
  ) : (
    accountLink(link.accountId)
  );
  return <LinkRow title={title} link={link} isOpen={account !== undefined} />;
}

/** One system's links in one state. */
export async function repairsView(query: Query) {
  screen.isLive = true;
  const system = (await all(dibs.provisioners.list())).find(({ name }) => name === query.name);
  if (!system) throw new Mishap('No system has this name.');
  const { name, links } = system;
  const state = OFF.find((one) => one === query.state) ?? 'behind';
  const tab = (one: LinkState) => (
    <a href={address('repairs', { name, state: one })} aria-current={one === state || undefined}>
      {links[one]} {LINK_STATES[one].title}
    </a>
  );
  return (
    <>
      <h1>To repair at {name}</h1>
      <nav aria-label="States">{OFF.map(tab)}</nav>
      {await paged(dibs.links.list({ provisioner: name, state, limit: 25 }), {
        class: 'card rows',
        keyOf: ({ accountId }) => accountId,
        show: repair,
        ifEmpty: `No link is ${state}.`,
      })}
    </>
  );
}
