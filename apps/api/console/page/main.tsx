// Shows the view that the address names.
import { render } from 'preact';
import { ignoreDoublePresses } from './frame/act.tsx';
import { explain, Mishap, problemOf } from './frame/problems.ts';
import { element, keepCurrent, navigate, refresh, type View } from './frame/screen.tsx';
import { apiKey, caller, endSession, startSession } from './frame/session.ts';
import { Field, Form, Lines, Press, textOf } from './parts/forms.tsx';
import { badge } from './parts/text.tsx';
import { accountView } from './views/account.tsx';
import { comparisonView } from './views/comparison.tsx';
import { duplicatesView } from './views/duplicates.tsx';
import { listsView } from './views/lists.tsx';
import { mergeView } from './views/merge.tsx';
import { operationsView } from './views/operations.tsx';
import { searchView } from './views/search.tsx';
import { repairsView, systemsView } from './views/systems.tsx';
import { webhooksView } from './views/webhooks.tsx';

const VIEWS = new Map<string, View>([
  ['search', searchView],
  ['account', accountView],
  ['merge', mergeView],
  ['operations', operationsView],
  ['systems', systemsView],
  ['repairs', repairsView],
  ['comparison', comparisonView],
  ['duplicates', duplicatesView],
  ['lists', listsView],
  ['webhooks', webhooksView],
]);

const SECTIONS = ['Search', 'Operations', 'Systems', 'Duplicates', 'Lists', 'Webhooks'];

function route() {
  const [, name = 'search', query] = /^#\/(\w+)\??(.*)/.exec(location.hash) ?? [];
  return { name, query: Object.fromEntries(new URLSearchParams(query)) };
}

async function read() {
  const { name, query } = route();
  if (!caller) await startSession();
  return (VIEWS.get(name) ?? searchView)(query);
}

async function load() {
  try {
    return await read();
  } catch (error) {
    if (problemOf(error)?.status !== 401) return <Failure text={explain(error)} />;
    endSession();
    return <SignIn />;
  } finally {
    render(<Header />, element('header'));
  }
}

const Failure = ({ text }: { text: string }) => (
  <>
    <h1>This could not be shown</h1>
    <div class="alert" role="alert">
      <Lines text={text} />
    </div>
    <Press label="Try again" run={refresh} />
  </>
);

function SignIn() {
  async function signIn(answers: FormData) {
    const key = textOf(answers, 'key').trim();
    // A header cannot carry anything else.
    if (/[^ -\xff]/.test(key)) throw new Mishap('Dibs does not know this key.');
    await startSession(key).catch((error: unknown) => {
      endSession();
      throw error;
    });
    await navigate(load);
  }
  return (
    <section class="card sign-in">
      <h1>Sign in</h1>
      <p class="muted">Your key is kept only while this tab is open.</p>
      <Form submit={signIn}>
        <Field label="API key" name="key" secret required start />
        <button class="primary">Sign in</button>
      </Form>
    </section>
  );
}

function Header() {
  function signOut() {
    endSession();
    location.replace(location.pathname);
  }
  const link = (title: string, view = title.toLowerCase()) => (
    <a href={`#/${view}`} aria-current={view === route().name ? 'page' : undefined}>
      {title}
    </a>
  );
  return (
    <>
      <p class="brand">
        <img src="console/icon.svg" alt="" width="28" height="28" />
        Dibs
      </p>
      {caller && (
        <>
          <nav aria-label="Sections">{SECTIONS.map((title) => link(title))}</nav>
          <p id="caller">
            {caller.name}
            {badge('plain', caller.role)}
            {apiKey() && <button onClick={signOut}>Sign out</button>}
          </p>
        </>
      )}
    </>
  );
}

element('main').replaceChildren();
ignoreDoublePresses();
addEventListener('hashchange', () => {
  document.querySelector('dialog')?.close();
  void navigate(load);
});
void navigate(load);
void keepCurrent(read);
