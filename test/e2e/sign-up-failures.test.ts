// The sign-up page off its ordinary path: several tabs, devices and passwords, and systems that are down.
import { randomBytes } from 'node:crypto';
import { launchBrowser } from '../support/browser.ts';
import { startDibs } from '../support/dibs.ts';
import { httpClient } from '../support/http.ts';
import { startMailbox } from '../support/mailbox.ts';
import { startReceiver } from '../support/receiver.ts';
import { audit, openDevice, shows, submit } from '../support/sign-up.ts';
import { until } from '../support/until.ts';

let dibs, mailbox, login, slow, browser, complaints, start;
beforeAll(async () => {
  [mailbox, login, slow, browser] = await Promise.all([
    startMailbox(),
    startReceiver(),
    startReceiver(),
    launchBrowser(),
  ]);
  const config = {
    keys: { email: { kind: 'email' }, username: { kind: 'username', likeness: 'strict' } },
    signUp: {
      from: 'hello@example.com',
      password: true,
      locales: ['en', 'de'],
      limits: { requestsPerMinute: 1000, signUpsPerHour: 100 },
    },
    provision: [
      { name: 'slow', ...slow.endpoint },
      { name: 'login', ...login.endpoint, secrets: ['password'], giveUpAfter: '3s' },
    ],
  };
  const env = { SMTP_URL: mailbox.url, DIBS_SECRETS_KEY: randomBytes(32).toString('base64') };
  dibs = await startDibs({ config, env });
  start = `${dibs.url}/sign-up`;
});
afterAll(() => Promise.all([browser, dibs, mailbox, login, slow].map((one) => one.close())));

beforeEach(() => void (complaints = []));
afterEach(async () => {
  [login, slow].forEach((one) => one.reset());
  await Promise.all(browser.contexts().map((device) => device.close()));
  expect(complaints).toEqual([]);
});

const newDevice = (locale) => openDevice(browser, complaints, { locale });
const detailsOf = (name) => ({ Email: `${name}@example.com`, Username: name });
const confirm = (page, code, password = 'first password') =>
  submit(page, { '6-digit code': code, 'Choose a password': password });
const passwords = () => login.accepted.map(({ secrets }) => secrets?.password);
const warnsOfPassword = (page) => page.getByText('first password stands').isVisible();
const isSignedUp = (page) => page.getByRole('heading', { name: 'You are signed up' }).waitFor();

async function begin(name, open) {
  open ??= await newDevice();
  const page = await open(start);
  await submit(page, detailsOf(name));
  await shows(page, 'Check your mail');
  return { open, page, code: (await mailbox.next(`${name}@example.com`)).code };
}

test('a sign-up that Dibs has given up says so while it is undone, and then lets the person try again', async () => {
  const { page, code } = await begin('unlucky');
  login.answer = () => 503;
  await confirm(page, code);
  await shows(page, 'This page will say when you can try again');
  await audit(page, 'failing');
  await page.reload();
  await shows(page, 'Your account could not be created');
  expect(await page.getByRole('button').count()).toBe(0);

  login.reset();
  await page.getByRole('button', { name: 'Try again' }).click();
  await page.getByRole('button', { name: 'Continue' }).click();
  await confirm(page, (await mailbox.next('unlucky@example.com')).code);
  await shows(page, 'You are signed up');
  expect(await warnsOfPassword(page)).toBe(false);
});

test('a second password after a reload is not dropped in silence', async () => {
  const { page, code } = await begin('reloader');
  const held = slow.hold(() => true);
  await confirm(page, code);
  await held.arrived;
  await page.reload();
  await shows(page, 'Setting up your account');
  await confirm(page, code, 'second password');
  held.release(204);
  await shows(page, 'the first password stands');
  await audit(page, 'first-password');
  expect(passwords()).toEqual(['first password']);
});

test('whoever finishes on another device is told so on each, and that the first password stands', async () => {
  const { page, code } = await begin('roamer');
  const ownForm = await begin('roamer');
  const [phone, tablet] = [await (await newDevice())(page.url()), await (await newDevice())(page.url())];
  await confirm(phone, code);
  await shows(phone, 'You are signed up');
  for (const other of [tablet, ownForm.page]) {
    await confirm(other, code, 'second password');
    await shows(other, 'the first password stands');
  }
  await isSignedUp(page);
  expect(await warnsOfPassword(page)).toBe(false);
  expect(passwords()).toEqual(['first password']);
});

/** Confirms while a provisioner hangs, and reloads. */
async function confirmAndReload(page, code, password) {
  const held = slow.hold(({ action }) => action === 'create');
  await confirm(page, code, password);
  await held.arrived;
  await page.reload();
  await shows(page, 'Setting up your account');
  return held;
}

test('a reload brings a word about the first password only if there was a second', async () => {
  for (const [name, hasSecond] of Object.entries({ single: false, double: true })) {
    const { page, code } = await begin(name);
    const held = await confirmAndReload(page, code);
    if (hasSecond) {
      await confirm(page, code, 'second password');
      await page.reload();
    }
    held.release(204);
    await isSignedUp(page);
    expect(await warnsOfPassword(page)).toBe(hasSecond);
  }
});

test('a password that is refused after a reload is refused with its reason', async () => {
  const { page, code } = await begin('feeble');
  const refusal = [{ field: 'secrets.password', code: 'weak', message: 'Too short.' }];
  login.answer = ({ secrets }) => (secrets?.password === 'weak' ? [422, { refusal }] : 204);
  (await confirmAndReload(page, code, 'weak')).release(204);
  await shows(page, 'Too short.');
  await confirm(page, code, 'good enough');
  await isSignedUp(page);
  expect(await warnsOfPassword(page)).toBe(false);
  expect(passwords().filter(Boolean)).toEqual(['good enough']);
});

test('after starting again, an old code and an old or used link each say what to do', async () => {
  const { page, code } = await begin('restarter');
  const oldLink = page.url();
  await page.getByRole('button', { name: 'Start again' }).click();
  await page.getByRole('button', { name: 'Continue' }).click();
  const newest = await mailbox.next('restarter@example.com');
  await confirm(page, code);
  await shows(page, 'Use the one in the newest mail');

  const openInGerman = await newDevice('de');
  await shows(await openInGerman(oldLink), 'Dieser Code ist abgelaufen');
  const german = await openInGerman(page.url());
  await submit(german, { '6-stelliger Code': code, 'Passwort wählen': 'first password' });
  await shows(german, 'Verwenden Sie den aus der neuesten E-Mail');
  await confirm(page, newest.code);
  await isSignedUp(page);
  await (await openInGerman(page.url())).getByRole('heading', { name: 'Sie sind registriert' }).waitFor();
});

test('the page owns up to what it keeps from a stranger: a refused address, and another browser', async () => {
  const { page, code } = await begin('twin');
  await shows(page, 'if it does not accept our mail, this page cannot tell you');
  const german = await (await newDevice('de'))(start);
  await submit(german, { 'E-Mail': 'twin@example.com', Benutzername: 'twin' });
  await shows(german, 'Falls sie unsere E-Mail nicht annimmt');
  await shows(german, 'Schon in einem anderen Browser abgeschlossen?');
  await submit(german, { '6-stelliger Code': code, 'Passwort wählen': 'first password' });
  await german.getByRole('heading', { name: 'Sie sind registriert' }).waitFor();

  await page.reload();
  await shows(page, 'Already finished in another browser?');
  await audit(page, 'elsewhere');
  await confirm(page, code);
  await isSignedUp(page);
});

test('of two confirmations at once, the good password does not get the refusal of the weak one', async () => {
  const visitor = httpClient(dibs.url, { Prefer: 'wait=60' });
  const { body } = await visitor.post('/public/sign-ups', {
    keys: { email: 'two@example.com', username: 'two' },
  });
  const { code } = await mailbox.next('two@example.com');
  const send = (password) =>
    visitor.post(`/public/sign-ups/${body.id}/confirm`, { code, secrets: { password } });
  const refusal = [{ field: 'secrets.password', code: 'weak', message: 'Too short.' }];
  login.answer = ({ secrets }) => (secrets?.password === 'weak' ? [422, { refusal }] : 204);
  const held = slow.hold(({ action }) => action === 'create');
  const weak = send('weak');
  await held.arrived;
  const lock = await dibs.hold(`SELECT FROM verifications WHERE id = '${body.id}' FOR UPDATE`);
  const good = send('good enough');
  await lock.blocks();
  await lock.end('ROLLBACK');
  held.release(204);
  expect([(await weak).body.detail, (await good).status, (await good).body.secretsUnused]).toEqual([
    'Too short.',
    201,
    undefined,
  ]);
  expect(passwords().filter(Boolean)).toEqual(['good enough']);
});

test("the reply has none of the account's inner workings, then or at a repeat", async () => {
  const visitor = httpClient(dibs.url, { Prefer: 'wait=60' });
  const keys = { email: 'linked@example.com', username: 'linked' };
  const { body } = await visitor.post('/public/sign-ups', { keys });
  const asked = { code: (await mailbox.next(keys.email)).code, secrets: { password: 'first password' } };
  const fields = async () =>
    Object.keys((await visitor.post(`/public/sign-ups/${body.id}/confirm`, asked)).body);
  login.answer = () => [200, { ref: 'user-7' }];
  const PUBLIC = ['id', 'scope', 'keys', 'data', 'version', 'createdAt', 'updatedAt'];
  expect([await fields(), await fields()]).toEqual([PUBLIC, [...PUBLIC, 'secretsUnused']]);
  expect((await dibs.owner('username', 'linked')).refs).toEqual({ login: 'user-7' });
});

test('whoever closes the tab in an outage and comes back is shown their own sign-up', async () => {
  const { open, page, code } = await begin('leaver');
  const held = slow.hold(() => true);
  await confirm(page, code);
  await held.arrived;
  await page.close();

  const meanwhile = await open(start);
  await submit(meanwhile, detailsOf('leaver'));
  await shows(meanwhile, 'Setting up your account');
  held.release(204);
  await shows(meanwhile, 'You are signed up');

  const later = await open(start);
  await later.getByLabel('Username').fill('Leaver');
  await shows(later, 'You are signed up with this already');
  await submit(later, detailsOf('leaver'));
  await later.getByRole('heading', { name: 'You are signed up' }).waitFor();

  const elsewhere = await (await newDevice())(start);
  await submit(elsewhere, detailsOf('leaver'));
  await shows(elsewhere, 'If this is your own account and its address, check your mail');
  expect((await mailbox.next('leaver@example.com')).subject).toBe('You already have an account');
});

test('the same browser gets its name back, for another address or spelling, and others are told how long', async () => {
  const { open, page } = await begin('eve.k');
  await page.close();
  const stranger = await (await newDevice())(start);
  await stranger.getByLabel('Username').fill('eve.k');
  await shows(stranger, 'This is held for up to 15 minutes');
  await stranger.getByLabel('Username').fill('eve_k');
  await shows(stranger, 'One that looks like this is held for up to 15 minutes');

  await submit(await open(start), { Email: 'eve@example.com', Username: 'eve.k' });
  await mailbox.next('eve@example.com');
  const respelled = await begin('eve_k', open);
  await confirm(respelled.page, respelled.code);
  await shows(respelled.page, 'You are signed up');
});

test('the page says when the mail cannot be sent', async () => {
  mailbox.replyTo = () => 451;
  const page = await (await newDevice())(start);
  await submit(page, detailsOf('patient'));
  await until(() => mailbox.refused.length > 1);
  await page.reload();
  await shows(page, 'We have not been able to send the mail yet');
  await page.getByRole('button', { name: 'Send the mail again' }).click();
  await shows(page, 'Possible again in');
  expect(await page.getByRole('status').textContent()).toContain('We have not been able to send');
  mailbox.replyTo = () => undefined;
  await confirm(page, (await mailbox.next('patient@example.com')).code);
  await shows(page, 'You are signed up');
});

test('mistakes are told in plain words, and the password can be shown', async () => {
  const { open, page, code } = await begin('plain');
  await confirm(page, '12');
  await shows(page, 'Enter the 6 digits from the mail.');
  await confirm(page, code, 'x'.repeat(5000));
  await shows(page, 'Choose a shorter password.');
  await page.getByLabel('Choose a password').fill('in plain view');
  await page.keyboard.press('Tab');
  await page.keyboard.press('Enter');
  expect(await page.getByLabel('Choose a password').getAttribute('type')).toBe('text');
  await audit(page, 'password');

  for (const id of ['0f0e0d0c-0b0a-4908-8706-050403020100', '-'.repeat(36)]) {
    const stale = await open(`${start}#${id}`);
    await confirm(stale, code);
    await shows(stale, 'This code has expired or can no longer be used');
  }
});
