// One comparison: how far it has come, and its findings side by side.
import { impossible, Mishap } from '../frame/problems.ts';
import { screen, type Query } from '../frame/screen.tsx';
import { dibs, type Finding, type Situation } from '../frame/session.ts';
import { compare } from '../parts/differences.tsx';
import { paged } from '../parts/paged.tsx';
import {
  accountLink,
  Actions,
  address,
  badge,
  count,
  Empty,
  Facts,
  Heading,
  runLink,
  stored,
} from '../parts/text.tsx';
import { moment } from '../parts/time.tsx';
import { apply, syncBadge, total } from './comparing.tsx';

const SITUATIONS: Record<Situation, string> = {
  differs: "The linked user has other values. Applying writes Dibs's over them.",
  orphan: 'The user was left by a failed operation or a closed account. Applying removes it.',
  absent: 'The account belongs there, and never had a user. Applying creates one.',
  missing: 'The linked user has gone. Applying can create it again.',
  matched: 'The user is not linked, but is known to be of this account. Applying can link them.',
  stranger: 'The user has no account. Applying can make one.',
  disputed: 'Dibs cannot tell whose the user is. Applying leaves it alone.',
};

const OUTCOMES = {
  repaired: badge('good', 'repaired'),
  sent: badge('warn', 'not accepted yet'),
  left: badge('bad', 'not repaired'),
  passed_over: badge('plain', 'passed over'),
};

export async function comparisonView(query: Query) {
  const sync = query.id && (await dibs.syncs.get(query.id).catch(impossible));
  if (!sync) throw new Mishap("No comparison has this id. Each system's last three are kept.");
  const { id, provisioner, status, options, found, repaired } = sync;
  screen.isLive = status === 'running';
  const situations = (Object.keys(SITUATIONS) as Situation[]).filter((one) => found[one]);
  const situation = situations.find((one) => one === query.situation) ?? situations[0];
  const tab = (one: Situation) => (
    <a href={address('comparison', { id, situation: one })} aria-current={one === situation || undefined}>
      {found[one]} {one}
    </a>
  );
  const canApply =
    (status === 'finished' || status === 'braked') && total(found) > total(repaired) + (found.disputed ?? 0);
  return (
    <>
      <Heading>
        <h1>
          {options.apply ? 'Repair' : 'Comparison'} of {provisioner}
        </h1>
        {syncBadge(sync)}
      </Heading>
      <article class="card">
        {status === 'braked' && (
          <p class="note bad">
            It would have overwritten or removed more users than was allowed, so it changed nothing.
          </p>
        )}
        <Facts
          of={{
            Cause: sync.lastError,
            Started: moment(sync.createdAt),
            Read: count(sync.listed, 'user'),
            'Passed over': sync.passedOver > 0 && `${sync.passedOver}, because a write was changing them`,
            Repaired: options.apply && `${total(repaired)} of ${total(found)}`,
          }}
        />
        <Actions>
          {canApply && apply(sync)}
          {runLink(sync.workflowUrl)}
        </Actions>
      </article>
      {!situation && status === 'finished' && <Empty>It found nothing to repair.</Empty>}
      {situation && (
        <>
          <nav aria-label="Findings">{situations.map(tab)}</nav>
          <p class="muted">{SITUATIONS[situation]}</p>
          {await paged(dibs.syncs.findings(id, { situation, limit: 25 }), {
            class: 'card rows',
            keyOf: ({ accountId, ref }) => JSON.stringify([accountId, ref]),
            show: (finding) => row(finding, provisioner),
            ifEmpty: 'None so far.',
          })}
        </>
      )}
    </>
  );
}

const isNone = (value: unknown) => value === undefined || value === null;
const textOf = (value: unknown) =>
  isNone(value) ? '' : typeof value === 'string' ? value : JSON.stringify(value);

/** Marking takes time by the product of the two lengths, and data may be long. */
const MAX_MARKED = 500;

function side(value: unknown, other: unknown) {
  if (isNone(value)) return <span class="muted">none</span>;
  const text = textOf(value);
  return text.length > MAX_MARKED ? stored(text) : compare(text, textOf(other).slice(0, MAX_MARKED)).marked;
}

const row = ({ accountId, ref, differences, outcome, note }: Finding, provisioner: string) => (
  <>
    <Heading>
      {accountId && accountLink(accountId)}
      {ref && <span class="muted">user {stored(ref)}</span>}
      {outcome && OUTCOMES[outcome]}
    </Heading>
    {note && (
      <p>
        <bdi>{note}</bdi>
      </p>
    )}
    {differences && (
      <table>
        <thead>
          <tr>
            <th>Field</th>
            <th>In Dibs</th>
            <th>At {provisioner}</th>
          </tr>
        </thead>
        <tbody>
          {differences.map(({ field, dibs: ours, system }) => (
            <tr>
              <th scope="row">{field}</th>
              <td>{side(ours, system)}</td>
              <td>{side(system, ours)}</td>
            </tr>
          ))}
        </tbody>
      </table>
    )}
  </>
);
