// What support does: search, an account's page, duplicates and lists. console-systems.test.ts has the operator's pages.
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
  press,
  search,
  shows,
  type,
  useConsole,
} from '../support/console.ts';
import { startDibs } from '../support/dibs.ts';
import { startReceiver } from '../support/receiver.ts';

let dibs, provisioner;
beforeAll(async () => {
  provisioner = await startReceiver();
  const config = {
    keys: {
      email: { kind: 'email', upTo: 3 },
      username: { kind: 'username' },
      org: { sharesWith: 'username' },
      name: { kind: 'name' },
      seat: { kind: 'composite', parts: { row: 'exact', number: 'exact' }, scoped: true, retain: '1d' },
    },
    rules: [
      { field: 'keys.username', notIn: 'banned' },
      { field: 'keys.username', notIn: 'slurs', match: 'similar' },
      { field: 'keys.email.domain', notIn: 'disposable' },
    ],
    provision: [{ name: 'billing', ...provisioner.endpoint }],
    apiKeys,
  };
  dibs = await startDibs({ config });
});
afterAll(() => Promise.all([dibs.close(), provisioner.close()]));
afterEach(() => void provisioner.reset());
useConsole(() => dibs.url);

const AS_SHOP = { Authorization: 'Bearer write-key' };
const STALE = 'This has changed since the page showed it, so nothing was done.';
const read = async (id) => (await dibs.get(`/v1/accounts/${id}`)).body;
const explain = async (type, value) =>
  (await dibs.get(`/v1/keys?${new URLSearchParams({ type, value })}`)).body;
const entriesOf = async (list) => (await dibs.all(`/v1/lists/${list}/entries`)).map(({ value }) => value);
const keyField = (name) => dialog().locator(`[name="keys.${name}"]`);
const findAccount = (text) => () => page.getByLabel('Any key of that account').fill(text);

describe('the frame', () => {
  test('asks for a key, keeps it for the tab alone, and forgets it', async () => {
    const answer = await page.goto(`${dibs.url}/console/`);
    expect(answer.headers()['content-security-policy']).toMatch(/default-src 'none'.*trusted-types 'none'/);
    expect((await dibs.get('/v1/me')).headers['cache-control']).toBe('no-store');
    for (const wrong of ['wrong', 'ключ']) {
      await type('API key', wrong);
      await shows('Dibs does not know this key.', page.getByRole('alert'));
    }
    await audit('sign-in');
    await type('API key', 'admin-key');
    await shows('Stuck webhooks');
    await page.reload();
    await shows('support');
    await audit('home');
    expect(await page.context().storageState()).toEqual({ cookies: [], origins: [] });

    await button('Sign out').click();
    await page.getByLabel('API key').waitFor();
    expect(await page.evaluate(() => sessionStorage.length)).toBe(0);
  });

  test('asks before what cannot be undone, and works by keyboard alone', async () => {
    const { id } = await dibs.register({ username: 'brief' });
    await dibs.delete(`/v1/accounts/${id}`);
    await open('admin', 'search?q=brief');
    for (let tabs = 0; tabs < 6 && (await focused()) !== 'End the retention'; tabs++) await press('Tab');

    await press('Enter');
    expect(await focused()).toBe('Go back');
    await press('Escape');
    expect([await focused(), await dibs.isFree({ username: 'brief' })]).toEqual(['End the retention', false]);
    await press('Enter', 'Tab', 'Enter');
    await notices('The retention of brief has ended.');
    expect(await dibs.isFree({ username: 'brief' })).toBe(true);
  });

  test('a second Enter goes back, also where the question has fields', async () => {
    const { id } = await dibs.register({ username: 'twice' });
    await open('admin', `account?id=${id}`);
    await button('Erase account').focus();
    await press('Enter');
    await shows(`Erase the account twice (${id})?`, dialog());
    await press('Enter');
    await dialog().waitFor({ state: 'detached' });
    expect(await read(id)).toMatchObject({ version: 1 });
  });

  test('tells of a refusal that comes after Escape', async () => {
    const { id } = await dibs.register({ username: 'hasty' });
    await open('write', `account?id=${id}`);
    const held = provisioner.hold(({ action }) => action === 'update');
    await confirm(page, 'Edit keys', () => keyField('username').fill('hastier'));
    await held.arrived;
    await press('Escape');
    held.release([422, { refusal: [{ field: 'keys.username', code: 'odd', message: 'Too hasty.' }] }]);
    await notices('username: Too hasty.');
    await audit('notice');
  });

  test('writes on a page that is served over plain HTTP, which has no randomUUID', async () => {
    await page.addInitScript(() => {
      Object.defineProperty(globalThis, 'isSecureContext', { value: false });
      delete Crypto.prototype.randomUUID;
    });
    await open('admin', 'lists?name=disposable');
    await type('New entry', 'plain.example');
    await notices('Added plain.example.');
  });

  test.each([
    ['read', ''],
    ['write', 'Edit keys, Suspend, Close account, Erase account'],
    [
      'admin',
      'Give to an account, End the retention, Edit keys, Suspend, Merge, Close account, Erase account, Bring in step',
    ],
  ])('offers a key with the role %s only what it may do', async (role, offered) => {
    const { id } = await dibs.register({ username: `was-${role}` });
    await dibs.patch(`/v1/accounts/${id}`, { keys: { username: `is-${role}` } });
    await open(role, `search?q=was-${role}`);
    expect((await buttons()).join(', ')).toBe(offered);
    await page.getByRole('link', { name: 'Lists' }).click();
    await shows('keys.username must not be in this list.');
    expect(await page.getByLabel('New entry').count()).toBe(role === 'admin' ? 1 : 0);
  });

  test('says so when Dibs does not answer, and tries again', async () => {
    await open('read');
    await page.context().setOffline(true);
    await page.getByRole('link', { name: 'Operations', exact: true }).click();
    await shows('Dibs did not answer.');
    await page.context().setOffline(false);
    await button('Try again').click();
    await shows('Every operation has finished.');
  });
});

describe('search', () => {
  test('says why a name cannot be had, by any spelling, and hands it to another account', async () => {
    const keys = { username: 'mira', email: ['mira@example.com', 'mira@work.example'], name: 'Mira Kovač' };
    await dibs.post(
      '/v1/accounts',
      { id: 'u-1042', keys, verified: ['email'], data: { plan: 'team' } },
      AS_SHOP,
    );
    await dibs.patch('/v1/accounts/u-1042', { keys: { username: 'mira.k' } }, AS_SHOP);
    const heir = await dibs.register({ username: 'heir' });
    await open('admin');

    await search('rnira');
    expect(await fact(card('rnira'), 'Why')).toMatch(/too similar/);
    expect(await card('rnira').locator('mark').allTextContents()).toEqual(['m']);
    await audit('similar');

    await search(' ＭＩＲＡ');
    expect(await page.getByRole('article').count()).toBe(2);
    expect(await fact(card('username'), 'Retained for')).toBe('u-1042');
    expect(await fact(card('username'), 'Until')).toContain('in 7 days');
    expect(await card('account u-1042').locator('.timeline li').allInnerTexts()).toEqual([
      expect.stringMatching(/^Changed.*by shop/s),
      expect.stringMatching(/^Created.*by shop/s),
    ]);
    await search('Mira');
    await audit('search');

    await confirm(page, 'Give to an account', findAccount('nobody'));
    await shows('No open account has this key or id.', dialog());
    await type('Any key of that account', 'HEIR');
    await page.getByLabel('Replace its username heir').check();
    await type('Spelled as', 'Myra');
    await shows('That spelling is another key.', dialog());
    await audit('give');
    await type('Spelled as', 'mira');
    await shows('Was allowed to set aside a retention');
    expect(await fact(card('username'), 'Former owners')).toContain('u-1042');
    expect(await read(heir.id)).toMatchObject({ keys: { username: { value: 'mira' } } });
    await search('u-1042');
    expect(await card('account u-1042').locator('.timeline li').first().innerText()).toMatch(
      new RegExp(`^A retained key was given away.*by support.*username.*To ${heir.id}`, 's'),
    );
  });

  test('adds a given address beside the verified primary, and not as it was searched for', async () => {
    const giver = await dibs.register({ email: 'spare@example.com' });
    await dibs.delete(`/v1/accounts/${giver.id}?retainSeconds=600`);
    const { id } = await dibs.register({ email: 'main@example.com' }, { verified: ['email'] });
    await open('admin', 'search?q=SPARE@example.com');
    await confirm(page, 'Give to an account', findAccount('main@example.com'));
    await button('Give').click();
    await notices('has spare@example.com now.');
    expect((await read(id)).keys.email).toMatchObject({
      value: 'main@example.com',
      verified: true,
      others: [{ value: 'spare@example.com', verified: false }],
    });
  });

  test('gives a retained key only within its scope', async () => {
    const seat = { row: 'A', number: '1' };
    await dibs.delete(`/v1/accounts/${(await dibs.register({ seat }, { scope: 'hall' })).id}`);
    for (const id of ['hall', 'annex']) await dibs.register({ name: `Guest ${id}` }, { id, scope: id });
    await open('admin', `search?${new URLSearchParams({ q: JSON.stringify(seat), scope: 'hall' })}`);
    await confirm(page, 'Give to an account', findAccount('annex'));
    await shows('That account is in another scope.');
    await type('Any key of that account', 'hall');
    await button('Give').click();
    await notices('hall has');
    expect((await dibs.owner('seat', JSON.stringify(seat), 'hall')).id).toBe('hall');
  });

  test('does not end a retention that began after the page was shown', async () => {
    await dibs.delete(`/v1/accounts/${(await dibs.register({ username: 'relay' })).id}`);
    await open('admin', 'search?q=relay');
    await dibs.delete(
      `/v1/accounts/${(await dibs.register({ username: 'relay' }, { override: ['retained'] })).id}`,
    );
    await confirm(page, 'End the retention');
    await shows(STALE, dialog());
    expect((await explain('username', 'relay')).state).toBe('retained');
  });

  test('names the reserved name, and every list and entry that bans a key', async () => {
    await dibs.post('/v1/lists/banned/entries', { values: ['Admin'] });
    await dibs.post('/v1/lists/slurs/entries', { values: ['troll', 'adrnin'] });
    await dibs.post('/v1/lists/disposable/entries', { values: ['*.burner.example'] });
    await open('read');
    const why = async (text) => {
      await search(text);
      return (await fact(card('refused'), 'Why')).split(/\n+/);
    };
    expect(await why('tro11')).toEqual(['The list slurs bans it, with the entry troll.']);
    expect(await why('bob@mx.burner.example')).toEqual([
      'The list disposable bans it, with the entry *.burner.example.',
    ]);
    expect(await why('admin')).toEqual([
      'It is reserved, as admin.',
      'The list banned bans it, with the entry Admin.',
      'The list slurs bans it, with the entry adrnin.',
    ]);
    await audit('banned');
  });

  test('shows a refusal in plain view, and no green "free" from another type', async () => {
    await open('read');
    const refusals = [
      ['zorа', 'username', /refused/],
      ['@zora', 'username', /refused/],
      ['{"row":"Z","number":"9"}', 'seat', /Fill in Scope/],
    ];
    for (const [text, keyType, refusal] of refusals) {
      await search(text);
      expect(await fact(page, keyType)).toMatch(refusal);
      expect(await page.locator('main .good, main details').count()).toBe(0);
    }
    await audit('free');
  });

  test('lists a scope', async () => {
    for (const id of ['acme-1', 'acme-2']) await dibs.register({ username: id }, { id, scope: 'acme' });
    await open('read');
    await type('Scope', 'acme');
    await shows('Accounts in the scope acme');
    expect(await page.locator('.rows .heading').allInnerTexts()).toEqual(['acme-1', 'acme-2']);
    await audit('scope');
  });
});

describe('an account', () => {
  test('is found by the beginning of a mistyped email, which is then corrected', async () => {
    const { id } = await dibs.register({ email: 'tomas.berg@exmaple.com', username: 'tberg' });
    await open('write', 'search?q=Tomas.Be');
    await audit('prefix');
    await page.getByRole('link', { name: id }).click();
    await confirm(page, 'Edit keys');
    await shows('You have changed nothing.');
    await keyField('email').fill('tomas.berg@example.com\ntomas');
    await button('Save').click();
    await shows(/^email: /, dialog().getByRole('alert'));
    await audit('edit');
    await keyField('email').fill('tomas.berg@example.com\n\ntomas@work.example');
    await page.getByLabel('Mark every email').check();
    await keyField('username').fill('');
    await button('Save').click();
    await notices('Saved its');
    expect((await read(id)).keys).toEqual({
      email: expect.objectContaining({
        value: 'tomas.berg@example.com',
        verified: true,
        others: [expect.objectContaining({ value: 'tomas@work.example' })],
      }),
    });
  });

  test('is closed with a grace period by default, so that a mistake is undone whole', async () => {
    const before = await dibs.register(
      { username: 'oops', email: 'oops@example.com' },
      { verified: ['email'] },
    );
    await open('write', `account?id=${before.id}`);
    await confirm(page, 'Close account', () => audit('close'));
    await notices('is suspended, and closes in 30 days.');
    await shows(/It will be closed on .*in 30 days/);
    await audit('grace');
    await confirm(page, 'Reinstate', () => page.getByLabel('Reason').fill('Closed by mistake'));
    await shows('Reason: Closed by mistake');
    const { keys, suspended, closesAt } = await read(before.id);
    expect([keys, suspended, closesAt]).toEqual([before.keys, undefined, undefined]);
    expect(provisioner.calls.map(({ action }) => action)).not.toContain('delete');

    await confirm(page, 'Suspend');
    await notices('is suspended in Dibs.');
    expect(await read(before.id)).toMatchObject({ suspended: true });
  });

  test('is closed, restored and erased, and its stored text stays text', async () => {
    const markup = '<img/src=x/onerror=alert(1)>';
    const id = `${markup}?#%`;
    const seat = { row: markup, number: '7' };
    const keys = { username: 'phoenix', seat, email: 'phoenix@example.com' };
    await dibs.register(keys, { id, scope: markup, data: { [markup]: markup } });
    await open('admin');
    await page.getByLabel('Scope').fill(markup);
    await search(JSON.stringify(seat));
    expect(await fact(card('seat'), 'Holder')).toBe(id);
    await search(id);
    expect(await fact(card('phoenix'), 'Scope')).toBe(markup);
    expect(await page.locator('main img').count()).toBe(0);

    await confirm(page, 'Close account', () => page.getByLabel('Now', { exact: true }).check());
    await shows('It is closed, and still retains these keys');
    await confirm(page, 'Restore', async () => {
      await shows('Dibs no longer has its email.', dialog());
      await audit('restore');
      await keyField('email').fill('phoenix@example.com\nash@example.com');
      await page.getByLabel('Mark every email').check();
    });
    await notices(/is open again\.$/);
    expect(await dibs.owner('username', 'phoenix')).toMatchObject({
      id,
      keys: { seat: { value: seat }, email: { verified: true, others: [{ value: 'ash@example.com' }] } },
    });
    await confirm(page, 'Erase account', () => page.getByLabel('Keep its username').check());
    await shows('Its keys and its data have been erased.');
    expect(await buttons()).toEqual([]);
    expect((await explain('username', 'phoenix')).state).toBe('retained');
    const left = (await dibs.get(`/v1/closed-accounts/${encodeURIComponent(id)}`)).body;
    expect([left.erased, left.keys, left.data, left.scope]).toEqual([true, {}, {}, null]);
  });

  test.each(['Close account', 'Erase account', 'Edit keys', 'Suspend'])(
    'refuses "%s" once it has changed',
    async (action) => {
      const { id } = await dibs.register({ name: `Moving ${action}` });
      await open('write', `account?id=${id}`);
      await dibs.patch(`/v1/accounts/${id}`, { data: { plan: 'paid' } });
      await confirm(page, action, () => action === 'Edit keys' && keyField('name').fill('Moved'));
      await shows(STALE, dialog());
      expect(await read(id)).toMatchObject({ version: 2 });
      await button('Go back').click();
      await shows('paid');
    },
  );

  test('is not erased from a page that still shows it as closed', async () => {
    const { id } = await dibs.register({ username: 'lazarus' });
    await dibs.delete(`/v1/accounts/${id}`);
    await open('admin', `account?id=${id}`);
    await dibs.post(`/v1/accounts/${id}/restore`, {});
    await confirm(page, 'Erase account');
    await shows(STALE, dialog());
    expect([(await read(id)).id, (await dibs.get(`/v1/closed-accounts/${id}`)).status]).toEqual([id, 404]);
  });

  test('warns that a name whose retention has lapsed is not kept', async () => {
    const { id } = await dibs.register({ username: 'lapsing' });
    await dibs.delete(`/v1/accounts/${id}`);
    await open('admin', `account?id=${id}`);
    await dibs.delete('/v1/retentions?type=username&value=lapsing');
    await confirm(page, 'Erase account', () => page.getByLabel('Keep its username').check());
    await notices('Its username was no longer retained, and could not be kept.');

    const lapsed = await dibs.register({ username: 'lapsed' });
    await dibs.delete(`/v1/accounts/${lapsed.id}?retainSeconds=0`);
    await page.goto(`${dibs.url}/console#/account?id=${lapsed.id}`);
    await button('Erase account').click();
    await shows('Its username is no longer retained, so it cannot be kept.', dialog());
    expect(await page.getByLabel('Keep its username').count()).toBe(0);
  });
});

describe('two accounts of one person', () => {
  async function startMerge(name, otherKeys) {
    const into = await dibs.register(
      { username: name, email: `${name}@example.com` },
      { verified: ['email'] },
    );
    const from = await dibs.register(
      { email: `${name}@work.example`, ...otherKeys },
      { verified: ['email'] },
    );
    await open('admin', `account?id=${into.id}`);
    await confirm(page, 'Merge', findAccount(`${name}@work.example`));
    await shows('Will be closed');
    return { into, from };
  }

  test('are merged, and a key that finds no place stays retained', async () => {
    const { into, from } = await startMerge('ines', { username: 'ines.at.work', name: 'Inês Prado' });
    await audit('merge');
    await confirm(page, 'Merge', async () => {
      expect(await fact(dialog(), 'Stays retained, for nobody else')).toBe('ines.at.work');
      await audit('merge-question');
    });
    await notices(`Merged ${from.id} into ${into.id}.`);
    expect((await read(into.id)).keys).toMatchObject({
      username: { value: 'ines' },
      name: { value: 'Inês Prado' },
      email: {
        value: 'ines@example.com',
        verified: true,
        others: [{ value: 'ines@work.example', verified: true }],
      },
    });
    const left = await explain('username', 'ines.at.work');
    expect([left.state, new Date(left.until).getFullYear() - new Date().getFullYear() > 90]).toEqual([
      'retained',
      true,
    ]);
  });

  test('a merge that a system refuses half way says so, loses no key, and can be finished', async () => {
    const { into } = await startMerge('omar');
    provisioner.answer = ({ action }) => (action === 'update' ? 422 : 204);
    await confirm(page, 'Merge');
    await notices('is closed, and its keys stay retained until they have moved.');
    expect((await explain('email', 'omar@work.example')).state).toBe('retained');
    provisioner.reset();
    await confirm(page, 'Merge');
    await notices('Merged');
    expect((await dibs.owner('email', 'omar@work.example')).id).toBe(into.id);
  });

  test('a merge closes nothing once the account that stays has changed', async () => {
    const { into, from } = await startMerge('petra');
    await dibs.patch(`/v1/accounts/${into.id}`, { data: { plan: 'paid' } });
    await confirm(page, 'Merge');
    await shows(STALE, dialog());
    expect(await read(from.id)).toMatchObject({ version: 1 });
  });

  test('a duplicate case marks the differences of the keys that caused it, to keep or discard', async () => {
    await dibs.register({ name: 'Paula Marsh', username: 'paula' });
    const imitator = await dibs.register({ name: 'Pаula Marsh', username: 'pmarsh' });
    // The primaries are spelled more alike than the aliases.
    await dibs.register({ email: ['lee.wong1@example.com', 'lee.wong@gmail.com'] });
    const alias = await dibs.register({ email: ['lee.wong2@example.com', 'leewong+shop@gmail.com'] });
    await dibs.temporal.workflow.execute('scanForDuplicates', { taskQueue: 'dibs', workflowId: 'scan' });
    await open('admin', 'duplicates');
    expect(await card('Similar email').locator('mark').allTextContents()).toEqual(['.', '+shop']);
    expect(await card('Similar name').innerText()).toContain('а (U+0430)');
    await audit('duplicates');

    await confirm(card('Similar email'), 'Keep both');
    await card('Similar email').waitFor({ state: 'detached' });
    await dibs.patch(`/v1/accounts/${imitator.id}`, { data: { plan: 'paid' } });
    await confirm(card('Similar name'), 'Discard the later');
    await shows(STALE, dialog());
    await press('Escape');
    await notices(STALE);
    await confirm(card('Similar name'), 'Discard the later');
    await shows('There are no open cases.');
    const statuses = [alias, imitator].map(async ({ id }) => (await dibs.get(`/v1/accounts/${id}`)).status);
    expect(await Promise.all(statuses)).toEqual([200, 404]);
  });
});

describe('a list', () => {
  test('is shown a page at a time, and a double click removes one entry, which can be put back', async () => {
    const values = Array.from({ length: 120 }, (_, index) => `spam${100 + index}`);
    await dibs.post('/v1/lists/long/entries', { values });
    await open('admin', 'lists?name=long');
    await type('New entry', 'a/b?<i>');
    await notices('Added a/b?<i>.');
    await button('Show more').click();
    await shows('spam219');
    expect(await page.getByRole('listitem').count()).toBe(121);

    await button('Remove a/b?<i>').dblclick({ delay: 200 });
    await notices('Removed a/b?<i>.');
    expect(await entriesOf('long')).toEqual(values);
    await button('Undo the removal of a/b?<i>').click();
    await notices('Put a/b?<i> back.');
    expect(await entriesOf('long')).toEqual(['a/b?<i>', ...values]);

    await dibs.delete('/v1/lists/long/entries/spam100');
    await button('Remove spam100').click();
    await notices('Somebody had removed spam100 already.');
  });

  test('finds an entry in any spelling, and says when a ban outlives a removal', async () => {
    await dibs.post('/v1/lists/banned/entries', { values: ['Ogre', 'ogre', 'ogres'] });
    await open('admin', 'lists?name=banned');
    await type('New entry', 'ogre');
    await shows('This is in the list already.');
    await type('Find, in any spelling', 'ＯＧＲＥ');
    await page.getByText('ogres').waitFor({ state: 'detached' });
    expect(await page.locator('li bdi').allTextContents()).toEqual(['Ogre', 'ogre']);
    await button('Remove ogre').click();
    await notices('Removed ogre, but the entry Ogre still matches it.');
    await audit('lists');
  });

  test.each([
    ['disposable', 'bob@junk.example', 'This is not a domain'],
    ['banned', '@hater', 'it matches nothing'],
    ['banned', 'evil*', 'no wildcards'],
  ])('%s warns of the entry %s, which would ban nothing', async (list, entry, warning) => {
    await open('admin', `lists?name=${list}`);
    await type('New entry', entry);
    await shows(warning, dialog());
    expect(await entriesOf(list)).not.toContain(entry);
    await button('Add anyway').click();
    await notices('Added');
    expect(await entriesOf(list)).toContain(entry);
  });
});

test.each(['/docs', '/docs/'])("%s shows a route's role, and sends a request to Dibs", async (path) => {
  const tab = await page.context().browser().newPage();
  await tab.goto(dibs.url + path);
  await tab.getByText('/v1/me', { exact: true }).click();
  await shows('Needs the role read.', tab);
  await button('Try it out', tab).click();
  const [request] = await Promise.all([tab.waitForRequest(/v1\/me/), button('Execute', tab).click()]);
  await tab.close();
  expect(request.url()).toBe(`${dibs.url}/v1/me`);
});
