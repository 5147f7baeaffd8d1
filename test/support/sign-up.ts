/* global axe, document */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './process.ts';

const AXE = readFileSync(`${ROOT}node_modules/axe-core/axe.min.js`, 'utf8');
/** WCAG 2.5.5. */
const SMALLEST_TARGET_PX = 44;

/** Checks the sign-up page as it is, dark on a phone and light as it was. TEST_SCREENSHOTS names a folder for pictures. */
export async function audit(page, name) {
  await page.evaluate(AXE);
  const viewports = { dark: { width: 320, height: 640 }, light: page.viewportSize() };
  for (const [colorScheme, viewport] of Object.entries(viewports)) {
    await page.emulateMedia({ colorScheme });
    await page.setViewportSize(viewport);
    const { violations } = await page.evaluate(() =>
      axe.run({ preload: false, resultTypes: ['violations'] }),
    );
    expect(violations.map(({ id, nodes }) => [name, colorScheme, id, nodes[0].html])).toEqual([]);
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(viewport.width);
    const heights = await page
      .locator('button:visible')
      .evaluateAll((all) => all.map((one) => one.offsetHeight));
    expect(heights.filter((height) => height < SMALLEST_TARGET_PX)).toEqual([]);
    const folder = process.env.TEST_SCREENSHOTS;
    if (folder) await page.screenshot({ path: join(folder, `${name}-${colorScheme}.png`), fullPage: true });
  }
}

/** A browser of its own, whose tabs share their storage. Errors and breaches of the policy go to `complaints`. */
export async function openDevice(browser, complaints, options) {
  const device = await browser.newContext({ viewport: { width: 900, height: 800 }, ...options });
  device.on('weberror', (error) => complaints.push(error.error().message));
  device.on(
    'console',
    (line) => line.text().startsWith('Failed to load resource') || complaints.push(line.text()),
  );
  return async (url) => {
    const page = await device.newPage();
    await page.goto(url);
    return page;
  };
}

/** Fills in the fields with these labels, and submits. */
export async function submit(page, fields) {
  for (const [label, value] of Object.entries(fields))
    await page.getByLabel(label, { exact: true }).fill(value);
  await page.keyboard.press('Enter');
}

export const shows = (page, text) => page.getByText(text).filter({ visible: true }).first().waitFor();
