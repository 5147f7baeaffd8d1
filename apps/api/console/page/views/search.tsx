import { impossible } from '../frame/problems.ts';
import { refresh, screen, type Query } from '../frame/screen.tsx';
import { dibs, keyTypes, setOf, type Account } from '../frame/session.ts';
import { Field, Form, textOf } from '../parts/forms.tsx';
import { Keys } from '../parts/keys.tsx';
import { paged } from '../parts/paged.tsx';
import { accountLink, address, badge, Facts, Heading, stored } from '../parts/text.tsx';
import { AccountCard, readStory } from './account.tsx';
import { isNotable, KeyCard, lookUp, type Verdict } from './key.tsx';
import { needsAttention } from './systems.tsx';

/** The overview stops counting at this number. */
const MAX_COUNTED = 100;
/** The most matches to show for each type. To see others, type more of the key. */
const MAX_BY_PREFIX = 10;

export async function searchView({ q = '', scope = '' }: Query) {
  function search(answers: FormData) {
    const before = location.hash;
    location.hash = address('search', { q: textOf(answers, 'q'), scope: textOf(answers, 'scope') });
    if (location.hash === before) void refresh();
  }
  return (
    <>
      <h1>Search</h1>
      <div class="inline" role="search">
        <Form submit={search}>
          <Field
            label="Any spelling of a key, its beginning, or an account id"
            name="q"
            defaultValue={q}
            start={!q}
          />
          <Field label="Scope" name="scope" defaultValue={scope} />
          <button class="primary">Search</button>
        </Form>
      </div>
      {await (q ? results(q, scope) : scope ? members(scope) : overview())}
    </>
  );
}

/** The text is tried as an id, as a key of every type, and as the beginning of one. */
async function results(text: string, scope: string) {
  const [byId, tries, begun] = await Promise.all([
    readStory(text.trim()),
    Promise.all(keyTypes.map((type) => lookUp(type, text, scope))),
    findByPrefix(text, scope),
  ]);
  const isSame = (a: Verdict, b: Verdict) =>
    setOf(a.asked.type) === setOf(b.asked.type) && a.codes.join() === b.codes.join();
  const notable = tries
    .filter(isNotable)
    .filter((one, _, all) => one === all.find((other) => isSame(one, other)));
  const others = tries.filter((one) => !notable.some((other) => isSame(one, other)));

  const holderIds = new Set(notable.flatMap(({ key }) => key.accountId ?? []));
  holderIds.delete(byId?.account.id ?? '');
  const stories = [byId, ...(await Promise.all([...holderIds].map(readStory)))].filter((one) => !!one);
  const more = begun.accounts.filter(({ id }) => !stories.some(({ account }) => account.id === id));
  if (notable.some(({ key }) => key.state === 'pending')) screen.isLive = true;

  const verdicts = <Facts of={Object.fromEntries(others.map((one) => [one.asked.type, verdict(one)]))} />;
  return (
    <section class="stack" aria-label="Results" data-start>
      {notable.map((one) => (
        <KeyCard key={one.asked.type} verdict={one} />
      ))}
      {stories.map((story) => (
        <AccountCard key={story.account.id} {...story} Title="h2" />
      ))}
      {more.length > 0 && (
        <section key="more" class="card">
          <h2>Accounts with a key that begins with {stored(text)}</h2>
          <ul class="rows">
            {more.map((account) => (
              <li key={account.id}>{summary(account)}</li>
            ))}
          </ul>
          {begun.isCut && <p class="muted">There are more. Type more of the key.</p>}
        </section>
      )}
      {others.length > 0 && stories.length > 0 && (
        <details key="others">
          <summary>As other types of key</summary>
          {verdicts}
        </details>
      )}
      {others.length > 0 && stories.length === 0 && (
        <section key="others" class="card">
          <h2>{notable.length > 0 ? 'As other types of key' : <>Nobody has the key {stored(text)}</>}</h2>
          {verdicts}
        </section>
      )}
    </section>
  );
}

/** Never shown in green: whoever searches seldom wants to know that the text would be free as another type of key. */
const verdict = ({ reasons }: Verdict) =>
  reasons.length > 0 ? (
    <>
      {badge('warn', 'refused')} {reasons}
    </>
  ) : (
    badge('plain', 'free')
  );

async function findByPrefix(prefix: string, scope: string) {
  const types = keyTypes.filter(({ kind, scoped }) => kind !== 'composite' && (scope !== '' || !scoped));
  const pages = await Promise.all(
    types.map(({ name: type, scoped }) => {
      const query = { type, prefix, scope: scoped ? scope : undefined, limit: MAX_BY_PREFIX };
      return dibs.accounts.list(query).page().catch(impossible);
    }),
  );
  const byId = new Map(pages.flatMap((page) => page?.items ?? []).map((account) => [account.id, account]));
  return { accounts: [...byId.values()], isCut: pages.some((page) => page?.next) };
}

const summary = (account: Account) => (
  <>
    <Heading>
      {accountLink(account.id)}
      {account.suspended && badge('warn', 'suspended')}
    </Heading>
    <Keys of={account} />
  </>
);

const members = async (scope: string) => (
  <section class="card">
    <h2>Accounts in the scope {stored(scope)}</h2>
    {await paged(dibs.accounts.list({ scope, limit: 25 }), {
      class: 'rows',
      keyOf: ({ id }) => id,
      show: summary,
      ifEmpty: 'No open account is in this scope.',
    })}
  </section>
);

async function overview() {
  screen.isLive = true;
  const [operations, systems, duplicates, webhooks] = await Promise.all([
    dibs.operations.list({ status: 'pending', limit: MAX_COUNTED }).page(),
    dibs.provisioners.list().page(),
    dibs.duplicates.list({ limit: MAX_COUNTED }).page(),
    dibs.webhooks.list().page(),
  ]);
  const tile = (view: string, label: string, { items, next }: { items: unknown[]; next?: string | null }) => (
    <a class={items.length > 0 ? 'card warn' : 'card'} href={address(view)}>
      <strong>{`${items.length}${next ? '+' : ''}`}</strong> {label}
    </a>
  );
  return (
    <div class="tiles">
      {tile('operations', 'Unfinished operations', operations)}
      {tile('systems', 'Systems that need a look', { items: systems.items.filter(needsAttention) })}
      {tile('duplicates', 'Duplicate cases', duplicates)}
      {tile('webhooks', 'Stuck webhooks', {
        items: webhooks.items.filter((one) => one.paused || one.stuckOn),
      })}
    </div>
  );
}
