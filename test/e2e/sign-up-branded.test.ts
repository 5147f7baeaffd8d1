// A product's own words, languages, looks and mail.
/* global document, getComputedStyle */
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { DibsClient } from '../../libs/client/index.ts';
import { launchBrowser } from '../support/browser.ts';
import { API_KEY, createHome } from '../support/dibs.ts';
import { errorsOf } from '../support/http.ts';
import { otherCode } from '../support/mailbox.ts';
import { ROOT } from '../support/process.ts';
import { audit, openDevice, shows, submit } from '../support/sign-up.ts';
import { until } from '../support/until.ts';

const MANUAL = readFileSync(`${ROOT}docs/sign-up.md`, 'utf8');
const blocksUnder = (heading) =>
  Array.from(MANUAL.split(`# ${heading}\n`)[1].matchAll(/^```\w+\n(.*?)^```$/gms), ([, block]) => block);
const [invitingConfig, invitingServer] = blocksUnder('Invitations');

const LOGO =
  '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 40 40"><circle cx="20" cy="20" r="20" fill="#7c3aed"/></svg>';
const signUp = {
  publicUrl: 'https://accounts.example.com',
  locales: ['en', 'de', 'ar'],
  brand: { name: 'Kite & <Co>', logo: 'logo.svg', stylesheet: 'brand.css' },
  texts: {
    en: { 'details.title': 'Join "{brand}"' },
    de: { 'refusal.unwelcome': 'Diesen Namen vergeben wir nicht.' },
    ar: {
      'field.email': 'البريد الإلكتروني',
      'field.username': 'اسم المستخدم',
      'details.title': 'أنشئ حسابك',
      'details.lead': 'سنرسل إليك رمزًا لتأكيد عنوانك.',
      'details.submit': 'متابعة',
      'code.title': 'تحقق من بريدك',
      'code.lead': 'أدخل الرمز المرسل إلى {address}.',
      'code.label': 'الرمز',
      'code.submit': 'تأكيد',
      'code.noMail': 'لم تصلك الرسالة؟',
      'code.resend': 'أعد الإرسال',
      'code.wrongDetails': 'البيانات خاطئة؟',
      'code.startAgain': 'ابدأ من جديد',
      'done.title': 'تم تسجيلك',
      'mail.code.code': 'رمزك هو {code}',
    },
  },
};

// `send` notes each mail, fails twice for one address as a careless provider does, and then follows the manual.
const config = `import { appendFileSync } from 'node:fs';
  const note = (file) => (mail) => appendFileSync(file, JSON.stringify(mail) + '\\n');
  const deliver = note('delivered.jsonl');
  ${invitingConfig.replace('export default', 'const manual =')}
  let failures = 0;
  function send(mail) {
    note('given.jsonl')(mail);
    if (mail.to === 'flaky@example.com' && failures++ < 2)
      throw Object.assign(new Error(JSON.stringify(mail)), { name: mail.code, code: mail.code });
    return mail.to === 'nobody@example.com' ? 'rejected' : manual.verification.send(mail);
  }
  const refusal = [{ field: 'keys.username', code: 'unwelcome', message: 'Not this one.' }];
  const handle = ({ action, account }) =>
    action === 'create' && account.keys.username?.value.startsWith('unwelcome') ? { refusal } : undefined;
  export default { verification: { send }, provision: [{ name: 'users', handle }], signUp: ${JSON.stringify(signUp)} };`;

let home, dibs, browser, complaints;
beforeAll(async () => {
  [home, browser] = await Promise.all([createHome({ config }), launchBrowser()]);
  await writeFile(join(home.dir, 'logo.svg'), LOGO);
  await writeFile(join(home.dir, 'brand.css'), blocksUnder('Your brand')[1]);
  dibs = await home.serve();
});
afterAll(() => Promise.all([home.close(), browser.close()]));
beforeEach(() => void (complaints = []));
afterEach(async () => {
  await home.configure(config);
  await Promise.all(browser.contexts().map((device) => device.close()));
  expect(complaints).toEqual([]);
});

const PATIENT = { Prefer: 'wait=60' };
const visit = async (locale, { url } = dibs) =>
  (await openDevice(browser, complaints, { locale }))(`${url}/sign-up`);
const mailsTo = (address, file = 'given') =>
  readFileSync(join(home.dir, `${file}.jsonl`), 'utf8')
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line))
    .filter(({ to }) => to === address);
const mailTo = (address, file, nth = 0) => until(() => mailsTo(address, file)[nth]);
const looksOf = (page) =>
  page.evaluate(() => [
    document.querySelector('img').naturalWidth > 0,
    getComputedStyle(document.querySelector('.primary')).backgroundColor,
  ]);
const BRANDED = [true, 'rgb(91, 33, 182)'];

test("the page has the product's name, logo and colours, as text and within the policy", async () => {
  const page = await visit('ja');
  await shows(page, 'Join "Kite & <Co>"');
  expect([await page.title(), await looksOf(page)]).toEqual(['Join "Kite & <Co>" · Kite & <Co>', BRANDED]);
  await audit(page, 'branded');
  const { headers } = await dibs.get('/sign-up');
  expect(headers['content-security-policy']).toBe(
    (await dibs.get('/console')).headers['content-security-policy'],
  );
  expect(headers.vary).toContain('Accept-Language');
});

test('a German browser gets the page, its messages and the mail in German', async () => {
  const page = await visit('de-CH');
  await submit(page, { 'E-Mail': 'kein-at', Benutzername: 'x'.repeat(65) });
  await shows(page, 'Geben Sie eine E-Mail-Adresse ein');
  await shows(page, 'Verwenden Sie höchstens 64 Zeichen.');
  await audit(page, 'german-details');
  await submit(page, { 'E-Mail': 'jo@example.com', Benutzername: 'unwelcome' });
  await submit(page, { '6-stelliger Code': (await mailTo('jo@example.com')).code });
  await shows(page, 'Diesen Namen vergeben wir nicht.');

  await submit(page, { Benutzername: 'Weiß' });
  const mail = await mailTo('jo@example.com', 'given', 1);
  expect(mail).toMatchObject({
    kind: 'code',
    locale: 'de',
    keys: { email: 'jo@example.com', username: 'Weiß' },
    link: `${signUp.publicUrl}/sign-up#${mail.verificationId}`,
    subject: 'Bestätigen Sie Ihre E-Mail-Adresse',
    text: expect.stringMatching(/„Weiß“[^]*\n\nKite & <Co>\n$/),
  });
  await submit(page, { '6-stelliger Code': otherCode(mail.code) });
  await shows(page, 'Sie haben noch 4 Versuche.');
  await audit(page, 'german-code');
  await submit(page, { '6-stelliger Code': mail.code });
  await shows(page, 'Sie sind registriert');
});

test('a language that the product adds may run from right to left', async () => {
  const page = await visit('ar-EG');
  expect(await page.evaluate(() => [document.documentElement.lang, document.dir])).toEqual(['ar', 'rtl']);
  await submit(page, { 'البريد الإلكتروني': 'noor@example.com', 'اسم المستخدم': 'نور' });
  await shows(page, 'تحقق من بريدك');
  await audit(page, 'arabic-code');
  const { code, text } = await mailTo('noor@example.com');
  expect(text).toContain(`رمزك هو ${code}`);
  await submit(page, { الرمز: code.replace(/\d/g, (digit) => '٠١٢٣٤٥٦٧٨٩'[digit]) });
  await shows(page, 'تم تسجيلك');
  await audit(page, 'arabic-done');
});

test('send is retried, and its code and errors reach neither Temporal nor the log', async () => {
  async function mailed(email) {
    const { body } = await dibs.post('/v1/verifications', { keys: { email } }, PATIENT);
    const run = home.temporal.workflow.getHandle(`dibs.mail:${(await mailTo(email)).id}`);
    return { ...body, run, result: await run.result() };
  }
  const { id, expiresAt, run, result } = await mailed('flaky@example.com');
  const [first, ...repeats] = mailsTo('flaky@example.com');
  expect([result, repeats]).toEqual(['sent', [first, first]]);
  expect(first).toMatchObject({ verificationId: id, expiresAt, locale: 'en', data: {} });

  const history = JSON.stringify(await run.fetchHistory(), (name, value) =>
    name === 'data' && typeof value === 'string' ? atob(value) : value,
  );
  for (const text of [history, dibs.output.stdout + dibs.output.stderr]) {
    expect(text).toContain('verification.send threw an error');
    expect(text).not.toMatch(new RegExp(`flaky@|(?<![\\w.])${first.code}(?!\\w)`));
  }
  expect((await mailed('nobody@example.com')).result).toBe('rejected');
});

async function loadInvitations() {
  const source = `export default (dibs) => { ${invitingServer}; return { invite, revoke, accept }; }`;
  const { default: load } = await import(`data:text/javascript,${encodeURIComponent(source)}`);
  return load(new DibsClient({ url: dibs.url, apiKey: API_KEY }));
}

test("the manual's invitation can be revoked, and sent anew", async () => {
  const { invite, revoke, accept } = await loadInvitations();
  const linkIn = async (nth) =>
    /https\S+/.exec((await mailTo('twice@example.com', 'delivered', nth)).text)[0];
  const { value } = await invite('twice@example.com', 'Ada');
  const revoked = await linkIn(0);
  await revoke(value);
  await invite('twice@example.com', 'Ada');
  expect(await accept(revoked, 'twice')).toMatchObject({ ok: false, code: 'gone' });
  expect((await accept(await linkIn(1), 'twice')).ok).toBe(true);
});

test("the manual's invitation holds the address, and outlasts usernames that cannot be had", async () => {
  const { invite, accept } = await loadInvitations();
  await dibs.register({ username: 'ada' });

  const { value } = await invite('guest@example.com', 'Ada');
  expect(Math.round((Date.parse(value.expiresAt) - Date.now()) / 86_400_000)).toBe(7);
  const [, link] = /^Ada invites you: (\S+)$/.exec((await mailTo('guest@example.com', 'delivered')).text);

  await dibs.post('/public/sign-ups', { keys: { email: 'guest@example.com', username: 'bypass' } }, PATIENT);
  const { kind, code, text } = await mailTo('guest@example.com', 'given', 1);
  expect([kind, code, text]).toEqual([
    'unavailable',
    undefined,
    expect.stringContaining('reserved for up to 7 days'),
  ]);

  const swap = { code: link.slice(-6), keys: { email: 'other@example.com' } };
  expect(errorsOf(await dibs.post(`/v1/verifications/${value.id}/confirm`, swap))).toEqual([
    'keys.email invalid',
  ]);
  for (const [username, why] of Object.entries({ ada: 'taken', unwelcome2: 'unwelcome' }))
    expect(await accept(link, username)).toMatchObject({ ok: false, errors: [{ code: why }] });
  expect((await accept(link, 'Guest.K')).value).toMatchObject({
    keys: { email: { verified: true }, username: { value: 'Guest.K' } },
    data: { invitedBy: 'Ada' },
  });
});

test("the manual's look-up at a login finds a name in any spelling", async () => {
  const { id } = await dibs.register({ username: 'Νίκος' });
  const source = `export default async (DIBS_URL, DIBS_API_KEY, typedName) => { ${blocksUnder('At your login')[0]}; return accountId; }`;
  const { default: lookUp } = await import(`data:text/javascript,${encodeURIComponent(source)}`);
  const found = ['ΝΊΚΟΣ', 'unknown', 'not valid!'].map((name) => lookUp(dibs.url, API_KEY, name));
  expect(await Promise.all(found)).toEqual([id, undefined, undefined]);
});

test('a logo and a stylesheet may be URLs, and the policy allows just those', async () => {
  const cdn = createServer(({ url }, response) => {
    response.setHeader('Content-Type', url.endsWith('.css') ? 'text/css' : 'image/svg+xml');
    response.end(readFileSync(join(home.dir, url)));
  });
  await once(cdn.listen(0, '127.0.0.1'), 'listening');
  const [logo, stylesheet] = ['logo.svg', 'brand.css'].map(
    (file) => `http://127.0.0.1:${cdn.address().port}/${file}`,
  );
  await home.configure({ signUp: { brand: { logo, stylesheet } } });
  const api = await home.serve('api');
  expect(await looksOf(await visit('en', api)).finally(() => cdn.close())).toEqual(BRANDED);
  expect((await api.get('/sign-up')).headers['content-security-policy']).toContain(
    `script-src 'self';style-src 'self' ${stylesheet};img-src 'self' ${logo};`,
  );
});

test('a file that is missing stops the start', async () => {
  await home.configure({ signUp: { brand: { logo: 'gone.png' } } });
  const { code, stderr } = await home.cli('serve', '--role', 'api');
  expect([code, stderr]).toEqual([1, expect.stringMatching(/signUp.brand.logo: .*gone.png cannot be read/)]);
});
