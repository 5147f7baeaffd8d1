import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { loadConfig } from '../../../libs/config/load.ts';

const SENDER = 'Café <hello@example.com>';
const SOURCE = `export default { verification: { from: '${SENDER}' } };`;

let dir;
beforeEach(async () => (dir = await mkdtemp(join(tmpdir(), 'dibs-config-'))));
afterEach(() => rm(dir, { recursive: true }));

async function load(text, encoding) {
  const file = join(dir, 'dibs.config.mjs');
  await writeFile(file, text, encoding);
  return loadConfig(file);
}

test('a file in UTF-8 keeps its accents', async () => {
  expect((await load(SOURCE, 'utf8')).verification.from).toBe(SENDER);
});

test.each([
  ['latin1', SOURCE],
  ['utf16le', `\uFEFF${SOURCE}`],
])('a file in %s is refused, not misread', async (encoding, text) => {
  await expect(load(text, encoding)).rejects.toThrow('It is not UTF-8');
});
