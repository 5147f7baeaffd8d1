/* global document */
import { launchBrowser } from '../support/browser.ts';
import { startDibs } from '../support/dibs.ts';
import { otherCode, startMailbox } from '../support/mailbox.ts';
import { audit } from '../support/sign-up.ts';
import { startReceiver } from '../support/receiver.ts';
import { until } from '../support/until.ts';

const PUBLIC_URL = 'https://accounts.example.com';

let dibs, mailbox, provisioner, browser, page, complaints;
beforeAll(async () => {
  [mailbox, provisioner, browser] = await Promise.all([startMailbox(), startReceiver(), launchBrowser()]);
  const signUp = {
    keys: ['email', 'username', 'name'],
    from: 'hello@example.com',
    publicUrl: PUBLIC_URL,
    limits: { requestsPerMinute: 1000 },
  };
  dibs = await startDibs({
    config: { signUp, provision: provisioner.endpoint },
    env: { SMTP_URL: mailbox.url },
  });
});
afterAll(() => Promise.all([browser.close(), dibs.close(), mailbox.close(), provisioner.close()]));

beforeEach(async () => {
  complaints = [];
  page = await browser.newPage({ viewport: { width: 900, height: 800 } });
  page.on('pageerror', (error) => complaints.push(error.message));
  // Violations of the policy are reported here. So is every refused request, which some tests ask for.
  page.on(
    'console',
    (line) => line.text().startsWith('Failed to load resource') || complaints.push(line.text()),
  );
  await page.goto(`${dibs.url}/sign-up`);
});
afterEach(async () => {
  provisioner.reset();
  await page.close();
  expect(complaints).toEqual([]);
});

const field = (label) => page.getByLabel(label, { exact: true });
const heading = (name) => page.getByRole('heading', { name }).waitFor();
const focused = () =>
  page.evaluate(() => document.activeElement.labels?.[0]?.textContent ?? document.activeElement.textContent);

/** What a screen reader reads after the field's name. */
const describes = (label, pattern) =>
  until(async () => {
    const text = await field(label).evaluate((input) =>
      input.ariaDescribedByElements.map((one) => one.textContent).join(),
    );
    return pattern.test(text);
  });

async function submitDetails(email, username, name = username) {
  for (const [label, value] of Object.entries({ Email: email, Username: username, Name: name }))
    await field(label).fill(value);
  await page.keyboard.press('Enter');
  await heading('Check your mail');
  return mailbox.next(email);
}

async function sendAgain(email) {
  await page.getByRole('button', { name: 'Send the mail again' }).click();
  await page.getByRole('status').getByText('Another mail').waitFor();
  return mailbox.next(email);
}

async function enterCode(code) {
  await field('6-digit code').fill(code);
  await page.keyboard.press('Enter');
}

test('the whole sign-up works by keyboard, with a suggested name and a mistyped code', async () => {
  const { keyboard } = page;
  await dibs.register({ username: 'mira' });
  await keyboard.press('Tab');
  await keyboard.type('mira@example.com');
  await keyboard.press('Tab');
  await keyboard.type('mira');
  await describes('Username', /already taken/);
  await audit(page, 'taken');

  await keyboard.press('Tab');
  const suggested = await focused();
  await keyboard.press('Enter');
  await describes('Username', /Available/);
  await keyboard.press('Tab');
  await keyboard.type('Mira K\n');
  await heading('Check your mail');
  expect(await focused()).toBe('6-digit code');

  const { code } = await mailbox.next('mira@example.com');
  await keyboard.type(`${otherCode(code)}\n`);
  await describes('6-digit code', /4 more tries/);
  await audit(page, 'wrong-code');
  await keyboard.press('ControlOrMeta+A');
  await keyboard.type(`${code.slice(0, 3)} ${code.slice(3)}\n`);
  await heading('You are signed up');
  expect(await focused()).toBe('You are signed up');
  await audit(page, 'done');
  expect((await dibs.owner('username', suggested)).keys.email).toMatchObject({
    value: 'mira@example.com',
    verified: true,
  });
});

test('errors stand beside their fields, and the first gets the focus', async () => {
  await page.getByRole('button', { name: 'Continue' }).click();
  await describes('Name', /Fill this in/);
  await field('Email').fill('no-at-sign');
  await field('Username').fill('admin');
  await field('Name').fill('Fine');
  await page.keyboard.press('Enter');
  await until(async () => (await focused()) === 'Email');
  await describes('Email', /Enter one email address/);
  await describes('Username', /not allowed/);
  expect(await page.locator('[aria-invalid=true]').count()).toBe(2);
});

test('markup and long values stay text, within the width of a phone', async () => {
  const [email, name] = [`o'neil&amp${'x'.repeat(50)}@example.com`, '<img src=x onerror=alert(1)><b>Bo</b>'];
  const width = () => page.evaluate(() => document.documentElement.scrollWidth);
  await page.setViewportSize({ width: 320, height: 640 });
  await audit(page, 'empty');
  const mail = await submitDetails(email, 'oneil', name);
  expect([mail.html, mail.text.includes('<')]).toEqual([false, false]);
  expect([await page.locator('#recipient').textContent(), await width()]).toEqual([email, 320]);
  await enterCode(mail.code);
  await heading('You are signed up');
  expect([await page.locator('dd').allTextContents(), await width()]).toEqual([[email, 'oneil', name], 320]);
  await audit(page, 'phone-done');
});

test('a 202 shows as waiting, and ends by itself', async () => {
  const { code } = await submitDetails('slow@example.com', 'slow');
  const held = provisioner.hold(() => true);
  await enterCode(code);
  await page.getByRole('status').getByText('Setting up your account').waitFor();
  await audit(page, 'waiting');
  held.release(204);
  await heading('You are signed up');
});

test('a sign-up whose answer is lost is repeated, not refused by its own hold', async () => {
  await page.route('**/public/sign-ups', (route) => route.fetch().then(() => route.abort()), { times: 1 });
  await enterCode((await submitDetails('flaky@example.com', 'flaky')).code);
  await heading('You are signed up');
});

test('starting again with another address keeps the name', async () => {
  await submitDetails('tpyo@example.com', 'typist');
  await sendAgain('tpyo@example.com');
  await page.getByRole('button', { name: 'Start again' }).click();
  await describes('Username', /Available/);
  await enterCode((await submitDetails('typo@example.com', 'typist')).code);
  await heading('You are signed up');
});

test('the mail can be sent again after a reload, with a pause and within its limit, and a late code works', async () => {
  const late = await submitDetails('late@example.com', 'latecomer');
  await page.clock.install();
  await page.reload();
  const resend = page.getByRole('button', { name: 'Send the mail again' });
  for (let mails = 1; mails < 5; mails++) {
    await sendAgain('late@example.com');
    expect(await resend.isDisabled()).toBe(true);
    if (mails === 1) await audit(page, 'sent-again');
    await page.clock.fastForward(15_000);
  }
  await resend.click();
  await page.getByRole('alert').getByText('Too many mails').waitFor();
  await enterCode(`Your code is \u200f${late.code}.`);
  await heading('You are signed up');
});

test('a reload keeps what was typed and done', async () => {
  const { code } = await submitDetails('kept@example.com', 'keeper');
  await field('6-digit code').fill(code.slice(0, 3));
  await page.reload();
  expect(await field('6-digit code').inputValue()).toBe(code.slice(0, 3));
  await page.getByRole('button', { name: 'Start again' }).click();
  await heading('Create your account');
  await page.reload();
  await field('Username').press('Enter');
  await heading('Check your mail');
  await enterCode((await mailbox.next('kept@example.com')).code);
  await heading('You are signed up');
  await page.reload();
  await heading('You are signed up');
  expect(await page.locator('dd').allTextContents()).toEqual(['kept@example.com', 'keeper', 'keeper']);
  await page.getByRole('button', { name: 'Create another account' }).click();
  expect(await field('Email').inputValue()).toBe('');
});

test('without locales, the page is in English for every browser', async () => {
  const { body } = await dibs.get('/sign-up', { 'Accept-Language': 'de' });
  expect(body).toMatch(/<html lang="en" dir="ltr">[^]*<h1>Create your account/);
});

test('in a new tab, the same details get a new code', async () => {
  await submitDetails('retry@example.com', 'retrier');
  await page.goto('about:blank');
  await page.goto(`${dibs.url}/sign-up`);
  await field('Username').fill('retrier');
  await describes('Username', /your own sign-up/);
  await enterCode((await submitDetails('retry@example.com', 'retrier')).code);
  await heading('You are signed up');
});

test('a scanner that opens the link and presses every button uses nothing up', async () => {
  const { text, code } = await submitDetails('scanned@example.com', 'scanned');
  const link = /https:\S+/.exec(text)[0].replace(PUBLIC_URL, dibs.url);
  const methods = new Set();
  await page.goto('about:blank');
  page.on('request', (request) => methods.add(request.method()));
  await page.goto(link);
  await page.getByRole('button', { name: 'Confirm' }).click();
  await describes('6-digit code', /Fill this in/);
  expect(await page.getByRole('button').allTextContents()).toEqual(['Confirm', 'Start again']);
  await page.getByRole('button', { name: 'Start again' }).click();
  await heading('Create your account');
  expect([...methods]).toEqual(['GET']);
  expect(await dibs.owner('username', 'scanned')).toBeUndefined();

  await page.goto(link);
  await enterCode(code);
  await heading('You are signed up');
});

test('the policy allows nothing inline, and no string to become markup', async () => {
  const { headers } = await dibs.get('/sign-up/');
  expect(headers['content-security-policy']).toMatch(
    /^default-src 'none';script-src 'self';style-src 'self';/,
  );
  await expect(page.evaluate(() => (document.body.innerHTML = '<b>'))).rejects.toThrow(/TrustedHTML/);
  await until(() => complaints.splice(0).length > 0);
});
