// Starting a comparison of one system's users with the accounts, and applying what it found.
import { Ask, type Question } from '../frame/act.tsx';
import { done } from '../frame/problems.ts';
import {
  dibs,
  keyTypes,
  type Provisioner,
  type Situation,
  type Sync,
  type SyncOptions,
} from '../frame/session.ts';
import { Choice, textsOf } from '../parts/forms.tsx';
import { all } from '../parts/paged.tsx';
import { address, badge, count } from '../parts/text.tsx';

const STEPS = {
  users: 'reading users',
  accounts: 'reading accounts',
  repairs: 'repairing',
  done: 'finishing',
};

export const total = (counts: Sync['found']) => Object.values(counts).reduce((sum, one) => sum + one, 0);

export function syncBadge({ status, step, found, repaired }: Sync) {
  if (status === 'running') return badge('warn', STEPS[step]);
  if (status !== 'finished') return badge('bad', status === 'braked' ? 'stopped' : status);
  const left = total(found) - total(repaired);
  if (left > 0) return badge('warn', `${count(left, 'finding')} open`);
  return badge('good', total(found) > 0 ? 'all repaired' : 'nothing found');
}

async function start(name: string, options: SyncOptions): ReturnType<Question['run']> {
  const { id } = await done(dibs.syncs.start(name, options));
  location.hash = address('comparison', { id });
  return undefined;
}

export const startComparison = ({ name, canList }: Provisioner) => (
  <Ask
    label="Compare"
    name={`Compare ${name}`}
    title={`Compare ${name} with Dibs?`}
    consequence={
      canList
        ? 'Dibs reads all its users, and changes nothing.'
        : 'Dibs cannot list its users, so it can only find the accounts that have no ref there. It changes nothing.'
    }
    fields={
      canList ? (
        <fieldset>
          <legend>Match users to accounts by these keys, even if they are unverified</legend>
          {keyTypes.map((type) => (
            <Choice name="match" value={type.name} label={type.name} />
          ))}
        </fieldset>
      ) : (
        <Choice required label="No account without a ref has a user there" />
      )
    }
    run={(answers) => start(name, canList ? { match: textsOf(answers, 'match') } : { assumeAbsent: true })}
  />
);

export function apply({ id, provisioner, options, found, repaired }: Sync) {
  const left = (situation: Situation) => (found[situation] ?? 0) - (repaired[situation] ?? 0);
  // Applying compares again. With this limit, it changes nothing if it would overwrite or remove more than was on show.
  const max = left('differs') + left('orphan');
  const adoptable = left('matched') + left('stranger');
  return (
    <Ask
      label="Apply"
      danger
      title={`Apply the findings at ${provisioner}?`}
      consequence={`Dibs compares again, and repairs what it then finds.${left('absent') > 0 ? ` It creates ${count(left('absent'), 'absent user')}.` : ''}`}
      fields={
        <>
          {max > 0 && (
            <Choice
              required
              label={`Overwrite ${count(left('differs'), 'user')}, and remove ${count(left('orphan'), 'orphan')}`}
            />
          )}
          {left('missing') > 0 && (
            <Choice name="recreate" label={`Also create ${count(left('missing'), 'missing user')} again`} />
          )}
          {adoptable > 0 && (
            <Choice
              name="adopt"
              label={`Also link ${count(left('matched'), 'matched user')}, and make accounts of ${count(left('stranger'), 'stranger')}`}
            />
          )}
        </>
      }
      still={async () => (await all(dibs.provisioners.list())).some(({ lastSync }) => lastSync?.id === id)}
      run={(answers) =>
        start(provisioner, {
          ...options,
          apply: true,
          only: undefined,
          max,
          recreate: answers.has('recreate'),
          adopt: answers.has('adopt'),
        })
      }
    />
  );
}
