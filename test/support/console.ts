/* global axe, document */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { launchBrowser } from './browser.ts';
import { ROOT } from './process.ts';

const AXE = readFileSync(`${ROOT}node_modules/axe-core/axe.min.js`, 'utf8');
const DESKTOP = { width: 1100, height: 760 };
const PHONE = { width: 360, height: 740 };

export const apiKeys = [
  { name: 'reports', key: 'read-key', role: 'read' },
  { name: 'shop', key: 'write-key', role: 'write' },
  { name: 'support', key: 'admin-key', role: 'admin' },
];

/** The tab of the test that is running. */
export let page;
let url;

/** Gives each test a tab, and fails it if the page throws, logs or asks anybody but Dibs for anything. */
export function useConsole(urlOfDibs) {
  let browser, complaints;
  beforeAll(async () => void (browser = await launchBrowser()));
  afterAll(() => browser.close());
  beforeEach(async () => {
    url = urlOfDibs();
    complaints = [];
    page = await browser.newPage({ viewport: DESKTOP });
    page.setDefaultTimeout(20_000);
    page.on('pageerror', (error) => complaints.push(error.message));
    page.on('console', (line) => line.text().startsWith('Failed to load') || complaints.push(line.text()));
    page.on('request', (request) => {
      if (!/^\/(console|v1)\b/.test(request.url().slice(url.length))) complaints.push(request.url());
    });
  });
  afterEach(async () => {
    await page.close();
    expect(complaints).toEqual([]);
  });
}

export const shows = (text, within = page) => within.getByText(text).first().waitFor();
export const card = (text) => page.getByRole('article').filter({ hasText: text }).first();
export const dialog = () => page.getByRole('dialog');
export const button = (name, within = page) => within.getByRole('button', { name, exact: true });
export const buttons = () => page.getByRole('article').getByRole('button').allTextContents();
export const fact = (within, term) => within.locator(`dt:text-is("${term}") + dd`).innerText();
export const focused = () => page.evaluate(() => document.activeElement.textContent);
export const settled = () => page.locator('main[aria-busy=false]').waitFor();

/** Waits for a notice, and for the page to be shown afresh. */
export async function notices(text) {
  await shows(text, page.locator('#notice'));
  await settled();
}

export async function press(...keys) {
  for (const key of keys) await page.keyboard.press(key);
}

export async function type(label, text) {
  await page.getByLabel(label).fill(text);
  await press('Enter');
}

export async function open(role, view = '', at = url) {
  url = at;
  await page.goto(`${url}/console#/${view}`);
  await type('API key', `${role}-key`);
  await page.getByLabel('API key').waitFor({ state: 'detached' });
}

export async function search(text) {
  const before = await page.locator('main h1').elementHandle();
  await type('Any spelling', text);
  await before.waitForElementState('hidden');
}

/** Presses a button that asks first, and goes ahead. */
export async function confirm(within, name, fillIn) {
  await button(name, within).click();
  await fillIn?.();
  await dialog().locator('button.primary').click();
}

/** Runs axe on the page as it is, light on a desktop and dark on a phone. TEST_SCREENSHOTS names a folder for pictures. */
export async function audit(name) {
  await settled();
  await page.evaluate(AXE);
  for (const [colorScheme, viewport] of Object.entries({ dark: PHONE, light: DESKTOP })) {
    await page.emulateMedia({ colorScheme });
    await page.setViewportSize(viewport);
    const { violations } = await page.evaluate(() =>
      axe.run({ preload: false, resultTypes: ['violations'] }),
    );
    expect(violations.map(({ id, nodes }) => [name, colorScheme, id, nodes[0].html])).toEqual([]);
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(viewport.width);
    const folder = process.env.TEST_SCREENSHOTS;
    if (folder)
      await page.screenshot({ path: join(folder, `console-${name}-${colorScheme}.png`), fullPage: true });
  }
}
