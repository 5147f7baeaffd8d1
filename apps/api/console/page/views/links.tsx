// What a system has of an account, and the two ways to put that right.
import type { ComponentChild } from 'preact';
import { Ask } from '../frame/act.tsx';
import { done } from '../frame/problems.ts';
import { dibs, may, type Link } from '../frame/session.ts';
import { Choice } from '../parts/forms.tsx';
import { Actions, badge, Heading, stored } from '../parts/text.tsx';
import { moment } from '../parts/time.tsx';

export const LINK_STATES = {
  behind: { tone: 'warn', title: 'behind', says: 'Dibs keeps trying' },
  refused: { tone: 'bad', title: 'refused', says: 'The system refuses' },
  missing: { tone: 'bad', title: 'missing', says: 'Its user has gone from there' },
  in_step: { tone: 'good', title: 'in step', says: '' },
} as const;

/** An account that was imported, or is older than the system, has no link until Dibs first tells the system of it. */
type MaybeLink = Pick<Link, 'accountId' | 'provisioner'> & Partial<Link>;

export function LinkRow({
  title,
  link,
  isOpen,
}: {
  title: ComponentChild;
  link: MaybeLink;
  isOpen: boolean;
}) {
  const { state, ref, since, lastError } = link;
  const isOff = state !== undefined && state !== 'in_step';
  return (
    <>
      <Heading>
        {title}
        {state ? badge(LINK_STATES[state].tone, LINK_STATES[state].title) : badge('plain', 'no link')}
        {ref && <span class="muted">as {stored(ref)}</span>}
        {may('admin') && (
          <Actions>
            {(isOff || isOpen) && bringInStep(link)}
            {isOff && dismiss(link)}
          </Actions>
        )}
      </Heading>
      {isOff && since && (
        <p>
          {state !== 'missing' &&
            (isOpen ? 'It is owed the account as it is now. ' : 'Its user there is to be removed. ')}
          {LINK_STATES[state].says}, since {moment(since)}
        </p>
      )}
      {isOff && lastError && (
        <p class="muted">
          <bdi>{lastError}</bdi>
        </p>
      )}
    </>
  );
}

async function isUnchanged({ accountId, provisioner, state, since }: MaybeLink): Promise<boolean> {
  const [now] = (await dibs.links.list({ accountId, provisioner }).page()).items;
  return now?.state === state && now?.since === since;
}

function bringInStep(link: MaybeLink) {
  const { accountId, provisioner, state, ref } = link;
  const isMissing = state === 'missing';
  const label = isMissing ? 'Create it again' : 'Bring in step';
  return (
    <Ask
      label={label}
      name={`${label}: ${accountId} at ${provisioner}`}
      title={
        <>
          Bring {provisioner} in step with {stored(accountId)}?
        </>
      }
      consequence={
        isMissing
          ? 'The system gets a new user, with no password. Make sure that nobody meant to remove the old one.'
          : 'Dibs sends the account as it is now, over anything that was edited there. That may create or delete a user.'
      }
      fields={
        !isMissing &&
        !ref && <Choice name="recreate" label="Create a user even if one was unlinked or removed" />
      }
      still={() => isUnchanged(link)}
      run={async (answers) => {
        await done(
          dibs.links.sync(accountId, provisioner, { recreate: isMissing || answers.has('recreate') }),
        );
        return { good: `Dibs will tell ${provisioner}. The link shows how that goes.` };
      }}
    />
  );
}

function dismiss(link: MaybeLink) {
  const { accountId, provisioner } = link;
  return (
    <Ask
      label="Dismiss"
      name={`Dismiss: ${accountId} at ${provisioner}`}
      danger
      title={
        <>
          Dismiss what {provisioner} is owed for {stored(accountId)}?
        </>
      }
      consequence="Dibs stops trying, and counts the link as in step. Do this once you have put the system right by hand."
      still={() => isUnchanged(link)}
      run={async () => {
        await done(dibs.links.dismiss(accountId, provisioner));
        return {
          good: (
            <>
              {provisioner} is owed nothing more for {stored(accountId)}.
            </>
          ),
        };
      }}
    />
  );
}
