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
import { until } from '../support/until.ts';

let dibs, billing, webhook;
beforeAll(async () => {
  [billing, webhook] = await Promise.all([startReceiver(), startReceiver()]);
  const config = {
    provision: [{ name: 'billing', ...billing.endpoint }],
    webhooks: [webhook.endpoint, { ...webhook.endpoint, url: `${webhook.endpoint.url}/second` }],
    apiKeys,
  };
  dibs = await startDibs({ config });
});
afterAll(() => Promise.all([dibs.close(), billing.close(), webhook.close()]));
afterEach(() => void billing.reset());
useConsole(() => dibs.url);

const operation = async (id) => (await dibs.get(`/v1/operations/${id}`)).body;
const abandon = (id) => dibs.post(`/v1/operations/${id}/abandon`, { reason: 'Tidying up' });

/** Starts a sign-up while billing is down, and returns its operation once that is stuck. */
async function stuck(username) {
  billing.answer = () => 503;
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
