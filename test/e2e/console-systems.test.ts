// What an operator does: operations, systems and webhooks, on pages that refresh by themselves.
import {
  apiKeys,
  audit,
  button,
  buttons,
  card,
  confirm,
  dialog,
  fact,
  focused,
  notices,
  open,
  page,
  shows,
  useConsole,
} from '../support/console.ts';
import { startDibs } from '../support/dibs.ts';
import { startReceiver } from '../support/receiver.ts';
import { startSystem } from '../support/system.ts';
import { until } from '../support/until.ts';

let dibs, billing, webhook;
beforeAll(async () => {
  [billing, webhook] = await Promise.all([startSystem(), startReceiver()]);
  const webhooks = [webhook.endpoint, { ...webhook.endpoint, url: `${webhook.endpoint.url}/second` }];
  const config = `export default {
    provision: [${billing.entry('billing', `${billing.list}, ${billing.find}`)}],
    ...${JSON.stringify({ webhooks, apiKeys })},
  }`;
  dibs = await startDibs({ config });
});
afterAll(() => Promise.all([dibs.close(), billing.close(), webhook.close()]));
afterEach(async () => {
  billing.mend();
  // An abandoned sign-up leaves an undo that billing is owed, which the next test must not count.
  for (const { accountId, state } of await dibs.all('/v1/links')) {
    if (state !== 'in_step') await dibs.delete(`/v1/accounts/${accountId}/links/billing`);
  }
});
useConsole(() => dibs.url);

const operation = async (id) => (await dibs.get(`/v1/operations/${id}`)).body;
const abandon = (id) => dibs.post(`/v1/operations/${id}/abandon`, { reason: 'Tidying up' });

/** Starts a sign-up while billing is down, and returns its operation once that is stuck. */
async function stuck(username) {
  billing.trouble = () => 503;
  const headers = { Prefer: 'wait=0', Authorization: 'Bearer write-key' };
  const { body } = await dibs.post('/v1/accounts', { keys: { username } }, headers);
  await until(async () => (await operation(body.id)).lastError);
  return operation(body.id);
}

describe('operations', () => {
  test('shows a stuck one with its cause, cancels it, and abandons it', async () => {
    const { workflowUrl } = await stuck('noor');
    await open('admin', 'operations');
    expect(await fact(card('noor'), 'System')).toBe('billing');
    expect(await fact(card('noor'), 'Cause')).toContain('HTTP 503');
    expect(await page.getByText('Open in Temporal').getAttribute('href')).toBe(workflowUrl);
    await audit('operations');

    await confirm(page, 'Cancel and undo', () => shows('Cancel “Create an account” for username:noor?'));
    await shows('Undoing');
    expect(await buttons()).toEqual(['Abandon']);
    await confirm(page, 'Abandon', () => page.getByLabel('Reason').fill('Billing is gone'));
    await shows('Every operation has finished.');
    expect(await dibs.isFree({ username: 'noor' })).toBe(true);
  });

  test('claims no abandon of one that has ended meanwhile', async () => {
    const { id } = await stuck('late');
    await open('admin', 'operations');
    await confirm(page, 'Abandon', async () => {
      await page.getByLabel('Reason').fill('Too late');
      await abandon(id);
    });
    await shows('The operation has failed meanwhile, so nothing was done.', dialog());
  });

  test("a cancel from Temporal's Web UI is not credited to the key that signed up", async () => {
    const { id: accountId } = await dibs.register({ username: 'steady' });
    billing.trouble = ({ action }) => (action === 'update' ? 503 : undefined);
    const headers = { Prefer: 'wait=0', Authorization: 'Bearer write-key' };
    const { body } = await dibs.patch(
      `/v1/accounts/${accountId}`,
      { keys: { username: 'unsteady' } },
      headers,
    );
    await until(async () => (await operation(body.id)).lastError);
    await open('read', `account?id=${accountId}`);
    await dibs.temporal.workflow.getHandle('username:unsteady').cancel();
    const entry = page.locator('.timeline li').filter({ hasText: 'A request was undone' });
    expect(await entry.innerText()).toMatch(/[AP]M\s+It was cancelled or interrupted\.$/);
  });

  test('the page refreshes by itself, but moves nothing that is under the pointer or the focus', async () => {
    const first = await stuck('first');
    await open('admin', 'operations');
    await page.mouse.move(0, 0);
    const second = await stuck('second');
    const third = await stuck('third');
    await card('username:third').waitFor();

    const target = button('Abandon', card('username:second'));
    await target.hover();
    const place = await target.boundingBox();
    await abandon(first.id);
    await button('Show what has changed').waitFor();
    expect(await target.boundingBox()).toEqual(place);
    await page.mouse.move(0, 0);
    await card('username:first').waitFor({ state: 'detached' });

    await target.focus();
    await abandon(second.id);
    await button('Show what has changed').waitFor();
    expect([await focused(), await card('username:second').locator(':focus').count()]).toEqual([
      'Abandon',
      1,
    ]);
    await button('Show what has changed').click();
    await card('username:second').waitFor({ state: 'detached' });
    await abandon(third.id);
    await shows('Every operation has finished.');
  });
});

describe('systems', () => {
  test('one action abandons all that wait, and the repairs are then on show', async () => {
    const waiting = await Promise.all(['ana', 'ben', 'cem'].map(stuck));
    await open('admin', 'operations');
    await shows('3 operations waiting for billing');
    await page.getByRole('link', { name: 'Systems', exact: true }).click();
    expect(await fact(card('failing'), 'Waiting')).toBe('3 operations');
    await audit('systems');

    await confirm(page, 'Abandon all that wait for billing', () => page.getByLabel('Reason').fill('Down'));
    await notices('Abandoned 3 operations.');
    await shows('To repair at billing');
    const owed = waiting.map(({ accountId }) => accountId).sort();
    expect(await page.locator('.rows a').allInnerTexts()).toEqual(owed);
    await shows('Its user there is to be removed.');
    await audit('repairs');

    await confirm(page, `Dismiss: ${owed[0]} at billing`);
    await notices('billing is owed nothing more');
    expect(await page.locator('.rows a').allInnerTexts()).toEqual(owed.slice(1));
  });

  test('claims no abandon when nothing waits any more', async () => {
    const { id } = await stuck('dora');
    await open('admin', 'systems');
    await confirm(page, 'Abandon all that wait for billing', async () => {
      await page.getByLabel('Reason').fill('Down');
      await abandon(id);
    });
    await notices('nothing was abandoned');
  });

  test("an account's page shows that its user has gone, and creates it again", async () => {
    const account = await dibs.register({ username: 'vanished' });
    const links = page.getByRole('list', { name: 'Systems' });
    await open('admin', `account?id=${account.id}`);
    expect(await links.innerText()).toMatch(new RegExp(`billing\\s+in step\\s+as row-${account.id}`));

    billing.rows.delete(`row-${account.id}`);
    await confirm(links, `Bring in step: ${account.id} at billing`);
    await notices('Dibs will tell billing.');
    await page.locator('h1').click();
    await shows('Its user has gone from there', links);
    await shows('Its user has gone from a system');
    await audit('link');

    await confirm(links, `Create it again: ${account.id} at billing`);
    await until(() => billing.rowOf(account));
  });
});

describe('a comparison', () => {
  // Its own system, since it finds whatever the other tests have left in theirs.
  let own, login;
  beforeAll(async () => {
    login = await startSystem();
    const provision = login.entry('login', `${login.list}, ${login.find}`);
    own = await startDibs({
      config: `export default { provision: [${provision}], apiKeys: ${JSON.stringify(apiKeys)} }`,
    });
  });
  afterAll(() => Promise.all([own.close(), login.close()]));

  test('sets its findings side by side, and applies no more than was on show', async () => {
    const [mira, noor, gone] = await Promise.all(
      ['mira', 'noor', 'gone'].map((name, index) =>
        own.register({ username: name, email: `${name}@example.com` }, { id: `u-104${index}` }),
      ),
    );
    Object.assign(login.rowOf(mira).keys, { email: 'mira@exmaple.com', username: 'mira.k' });
    login.rows.delete(login.rowOf(gone).ref);
    await open('admin', 'systems', own.url);
    await confirm(page, 'Compare login');
    await shows('Comparison of login');
    await page.mouse.move(0, 0);
    await shows(/findings open/);
    expect(
      await page.getByRole('navigation', { name: 'Findings' }).getByRole('link').allInnerTexts(),
    ).toEqual(['1 differs', '1 missing']);
    expect(await page.getByRole('row', { name: /email/ }).getByRole('cell').allInnerTexts()).toEqual([
      'mira@example.com',
      'mira@exmaple.com',
    ]);
    await audit('comparison');

    async function apply(overwrites) {
      await confirm(page, 'Apply', async () => {
        await page.getByLabel(`Overwrite ${overwrites}, and remove 0 orphans`).check();
        await page.getByLabel('Also create 1 missing user again').check();
      });
      await shows('Repair of login');
      await page.mouse.move(0, 0);
    }
    login.rowOf(noor).keys.username = 'edited.since';
    await apply('1 user');
    await shows('so it changed nothing');
    expect([login.rowOf(mira).keys.username, login.rowOf(gone)]).toEqual(['mira.k', undefined]);

    await apply('2 users');
    await shows('all repaired');
    expect([mira, noor, gone].map((account) => login.rowOf(account).keys.username)).toEqual([
      'mira',
      'noor',
      'gone',
    ]);
  });
});

test('webhooks: skips only the event that was on show, and tells two endpoints of one host apart', async () => {
  const states = () => dibs.all('/v1/webhooks');
  await until(async () => (await states()).every(({ lagSeconds }) => lagSeconds === 0));
  webhook.answer = () => 410;
  for (const username of ['poison', 'venom', 'harmless']) await dibs.reserve({ username });
  await until(async () => (await states()).every(({ paused }) => paused));
  const [{ id, stuckOn }] = await states();
  await open('admin', 'webhooks');
  const first = card('webhook 1');
  expect(await fact(first, 'Stuck on')).toBe(`Event ${stuckOn}, reservation.created`);
  await audit('webhooks');

  let next;
  await confirm(first, 'Skip the event', async () => {
    await dibs.post(`/v1/webhooks/${id}/skip`);
    await dibs.post(`/v1/webhooks/${id}/resume`);
    next = await until(async () => (await states())[0].stuckOn);
  });
  await shows(/stuck on/, dialog().getByRole('alert'));
  expect((await states())[0].stuckOn).toBe(next);
  await button('Go back').click();
  await shows(`Event ${next},`, first);

  await confirm(first, 'Skip the event');
  await notices('is skipped. The endpoint is still paused.');
  expect(await first.innerText()).not.toContain('Stuck on');
  webhook.reset();
  for (const title of ['webhook 1', 'webhook 2']) {
    await button('Resume now', card(title)).click();
    await notices(`${title} now.`);
  }
  await until(async () => (await states()).every(({ paused, lagSeconds }) => !paused && lagSeconds === 0));
});
