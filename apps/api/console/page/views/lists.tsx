import { useState } from 'preact/hooks';
import { ask, atOnce, notify, type Outcome } from '../frame/act.tsx';
import { done, Mishap } from '../frame/problems.ts';
import type { Query } from '../frame/screen.tsx';
import { dibs, may, type List } from '../frame/session.ts';
import { Field, Form, Press, textOf } from '../parts/forms.tsx';
import { all, paged } from '../parts/paged.tsx';
import { address, Empty, stored } from '../parts/text.tsx';

export async function listsView({ name, find }: Query) {
  const lists = await all(dibs.lists.list());
  const chosen = lists.find((list) => list.name === name) ?? lists[0];
  const tab = (list: List) => (
    <a href={address('lists', { name: list.name })} aria-current={list === chosen || undefined}>
      {list.name}
    </a>
  );
  return (
    <>
      <h1>Lists</h1>
      {chosen && <nav aria-label="Lists">{lists.map(tab)}</nav>}
      {chosen ? (
        await card(chosen, find)
      ) : (
        <Empty>There are no lists. A rule in the configuration names one.</Empty>
      )}
    </>
  );
}

/** The entries that a value matches, whatever their spelling. */
async function findEntries(list: string, value: string): Promise<string[]> {
  return [...new Set((await dibs.lists.match(list, value)).matches.map(({ entry }) => entry))];
}

async function card({ name, rules }: List, find?: string) {
  // Each reading starts its rows afresh, without those that were marked as removed.
  const reading = Date.now();
  const row = (value: string) => <Entry key={reading} list={name} value={value} />;
  const found = find ? await findEntries(name, find) : undefined;
  const uses = rules.map((rule) => `${rule.field} must ${rule.mustBeIn ? '' : 'not '}be in this list.`);
  return (
    <section class="card">
      <h2>{name}</h2>
      <p class="muted">{uses.join(' ') || 'No rule uses this list.'}</p>
      <div class="columns inline">
        {may('admin') && (
          <Form submit={(answers) => add(name, textOf(answers, 'value').trim())}>
            <Field label="New entry" name="value" required maxLength={255} />
            <button class="primary">Add</button>
          </Form>
        )}
        <Form
          submit={(answers) =>
            (location.hash = address('lists', { name, find: textOf(answers, 'find').trim() }))
          }
        >
          <Field label="Find, in any spelling" name="find" defaultValue={find} maxLength={255} />
          <button>Find</button>
        </Form>
      </div>
      {found?.length === 0 && <Empty>No entry matches {stored(find ?? '')}.</Empty>}
      {found && (
        <ul class="entries">
          {found.map((value) => (
            <li key={value}>{row(value)}</li>
          ))}
        </ul>
      )}
      {!found &&
        (await paged(dibs.lists.entries(name), {
          class: 'entries',
          keyOf: ({ value }) => value,
          show: ({ value }) => row(value),
          ifEmpty: 'This list is empty.',
        }))}
    </section>
  );
}

async function add(list: string, value: string): Promise<void> {
  if (/^\.{0,2}$/.test(value)) throw new Mishap('An entry cannot be blank, "." or "..".');
  const { matches, flaws } = await dibs.lists.match(list, value);
  if (matches.some(({ entry }) => entry === value)) throw new Mishap('This is in the list already.');
  async function run(): Promise<Outcome> {
    await done(dibs.lists.add(list, value));
    return { good: <>Added {stored(value)}.</> };
  }
  if (flaws.length === 0) return atOnce(run);
  ask({
    label: 'Add anyway',
    title: (
      <>
        {stored(value)} will not work as an entry of {list}
      </>
    ),
    consequence: flaws.map(({ field, message }) => `For ${field}: ${message}`).join(' '),
    run,
  });
}

/** A removed entry keeps its row, so that nothing moves under the pointer and the removal can be undone. */
function Entry({ list, value }: { list: string; value: string }) {
  const [isRemoved, setRemoved] = useState(false);

  async function remove() {
    if (isRemoved) return;
    const entries = await findEntries(list, value);
    if (entries.includes(value)) await done(dibs.lists.remove(list, value));
    setRemoved(true);
    const other = entries.find((entry) => entry !== value);
    if (!entries.includes(value)) notify({ warn: <>Somebody had removed {stored(value)} already.</> });
    else if (other)
      notify({
        warn: (
          <>
            Removed {stored(value)}, but the entry {stored(other)} still matches it.
          </>
        ),
      });
    else notify({ good: <>Removed {stored(value)}.</> });
  }

  async function undo() {
    await done(dibs.lists.add(list, value));
    setRemoved(false);
    notify({ good: <>Put {stored(value)} back.</> });
  }

  const label = isRemoved ? 'Removed' : 'Remove';
  return (
    <>
      {isRemoved ? <del>{stored(value)}</del> : <span>{stored(value)}</span>}
      {isRemoved && <Press label="Undo" name={`Undo the removal of ${value}`} run={undo} />}
      {may('admin') && <Press label={label} name={`${label} ${value}`} run={remove} />}
    </>
  );
}
