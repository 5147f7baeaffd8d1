// Answers "why can't I have this name?".
import type { ComponentChild } from 'preact';
import { Ask } from '../frame/act.tsx';
import { done, explain, problemOf } from '../frame/problems.ts';
import {
  dibs,
  may,
  setOf,
  type KeyExplanation,
  type KeyStanding,
  type KeyType,
  type Violation,
} from '../frame/session.ts';
import { compare } from '../parts/differences.tsx';
import { toValue } from '../parts/keys.tsx';
import { all } from '../parts/paged.tsx';
import { accountLink, Actions, address, badge, Facts, Heading, runLink, stored } from '../parts/text.tsx';
import { date, moment } from '../parts/time.tsx';
import { Give, isOverride } from './give.tsx';

const STATES = {
  free: { tone: 'plain', says: 'Nobody holds it.' },
  owned: { tone: 'plain', says: 'An account owns it.' },
  retained: { tone: 'warn', says: 'It was given up, and is kept from other accounts.' },
  reserved: { tone: 'warn', says: 'A reservation or a sign-up holds it.' },
  pending: { tone: 'warn', says: 'An operation that has not finished is taking it, or letting it go.' },
} as const;

/** What Dibs makes of a text as a key of one type. */
export interface Verdict {
  asked: { type: string; value: string; scope?: string };
  /** Absent if the text is no such key. */
  key?: KeyExplanation;
  /** What a request for it would be refused with, besides its being held. */
  codes: string[];
  reasons: ComponentChild[];
}

type Found = Required<Verdict>;

export async function lookUp({ name, scoped }: KeyType, value: string, scope: string): Promise<Verdict> {
  const asked = { type: name, value, scope: (scoped && scope) || undefined };
  let key: KeyExplanation;
  try {
    key = await dibs.keys.get(asked);
  } catch (error) {
    const problem = problemOf(error);
    if (problem?.status !== 400 && problem?.status !== 422) throw error;
    const messages = problem.errors.map(({ code, message }) =>
      code === 'scope_required' ? 'Each scope has its own. Fill in Scope.' : message,
    );
    return {
      asked,
      codes: ['invalid'],
      reasons: [problem.status === 400 ? explain(error) : messages.join(' ')],
    };
  }
  const broken = await findBrokenRules(asked, key);
  const reasons = await Promise.all(broken.map((violation) => spellOut(violation, asked, key)));
  return { asked, key, codes: broken.map(({ code }) => code), reasons: reasons.flat() };
}

/** A dry run applies the custom rules too. */
async function findBrokenRules({ type, value, scope }: Verdict['asked'], { state }: KeyExplanation) {
  const field = `keys.${type}`;
  const { errors } = await dibs
    .check({ keys: { [type]: toValue(type, value) }, scope })
    .catch((error: unknown) => ({
      errors: [{ field, code: 'unchecked', message: `The rules could not be checked. ${explain(error)}` }],
    }));
  const isAboutItsHolder = (code: string) =>
    state !== 'free' && ['taken', 'retained', 'pending'].includes(code);
  return errors.filter((error) => error.field === field && !isAboutItsHolder(error.code));
}

/** A refusal says only "not allowed", so that strangers learn nothing. Staff are told every list and entry. */
async function spellOut(
  { code, message }: Violation,
  { type, value }: Verdict['asked'],
  key: KeyExplanation,
) {
  if (code !== 'not_allowed') return [<p>{message}</p>];
  const binds = (field: string) => [type, setOf(type)].includes(/^keys\.([^.]+)/.exec(field)?.[1] ?? '');
  const reasons = key.because?.reservedName
    ? [<p>It is reserved, as {stored(key.because.reservedName)}.</p>]
    : [];
  for (const { name, rules } of await all(dibs.lists.list())) {
    if (!rules.some(({ field, mustBeIn }) => !mustBeIn && binds(field))) continue;
    const { matches } = await dibs.lists.match(name, value);
    for (const entry of new Set(
      matches.filter(({ field }) => field && binds(field)).map((one) => one.entry),
    )) {
      const link = <a href={address('lists', { name, find: value })}>{name}</a>;
      reasons.push(
        <p>
          The list {link} bans it, with the entry {stored(entry)}.
        </p>,
      );
    }
  }
  return reasons.length > 0 ? reasons : [<p>{message}</p>];
}

/** Whether there is more to say than "free" or "no such key". */
export const isNotable = (verdict: Verdict): verdict is Found =>
  verdict.key !== undefined &&
  (verdict.key.state !== 'free' ||
    verdict.codes.length + verdict.key.similar.length + verdict.key.history.length > 0);

export function KeyCard({ verdict }: { verdict: Found }) {
  const { asked, key, codes, reasons } = verdict;
  const { state, accountId, operationId, since, until } = key;
  const isRefused = state === 'free' && codes.length > 0;
  const obstacles = state === 'retained' ? ['retained', ...codes] : codes;
  const canGive = (state === 'retained' || isRefused) && obstacles.every(isOverride);
  return (
    <article class="card">
      <Heading>
        <h2>
          <span class="muted">{key.type}</span> {stored(key.normalized)}
        </h2>
        {isRefused ? badge('bad', 'refused') : badge(STATES[state].tone, state)}
      </Heading>
      <p>{isRefused ? 'Nobody holds it, but a request for it would be refused.' : STATES[state].says}</p>
      <Facts
        of={{
          [isRefused ? 'Why' : 'Also refused']: reasons,
          [state === 'retained' ? 'Retained for' : 'Holder']: accountId && accountLink(accountId),
          Reservation: key.reservationId && stored(key.reservationId),
          Operation: operationId && (
            <a href={address('operations', { id: operationId })}>{stored(operationId)}</a>
          ),
          Since: since && moment(since),
          Until: until ? moment(until) : state === 'retained' && 'For good',
          'Look-alikes': key.similar.map((other) => lookAlike(verdict, other)),
          'Former owners': key.history.map((owner) => (
            <p>
              {accountLink(owner.accountId)}{' '}
              <span class="muted">
                from {date(owner.from)} until {date(owner.to)}
              </span>
            </p>
          )),
        }}
      />
      <Actions>
        {may('admin') && canGive && (
          <Give asked={asked} held={key} override={obstacles} still={() => isUnchanged(verdict)} />
        )}
        {may('admin') && state === 'retained' && endRetention(verdict)}
        {runLink(key.workflowUrl)}
      </Actions>
    </article>
  );
}

const lookAlike = ({ key, asked }: Found, other: KeyStanding) => (
  <p>
    <a href={address('search', { q: other.normalized, scope: asked.scope })}>
      {compare(other.normalized, key.normalized).marked}
    </a>{' '}
    {badge(STATES[other.state].tone, other.state)} {other.accountId && accountLink(other.accountId)}
  </p>
);

async function isUnchanged({ asked, key }: Found): Promise<boolean> {
  const now = await dibs.keys.get(asked);
  return now.state === key.state && now.since === key.since;
}

const endRetention = (verdict: Found, name = stored(verdict.key.normalized)) => (
  <Ask
    label="End the retention"
    danger
    title={<>End the retention of {name}?</>}
    consequence="Anyone can then take it, and may be mistaken for its former owner."
    still={() => isUnchanged(verdict)}
    run={async () => {
      await done(dibs.retentions.end(verdict.asked));
      return { good: <>The retention of {name} has ended.</> };
    }}
  />
);
