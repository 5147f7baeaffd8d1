import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { mkdir, symlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { API_KEY, createHome } from '../support/dibs.ts';
import { ROOT } from '../support/process.ts';

const [, setUp, ...recipes] = readFileSync(`${ROOT}docs/recipes.md`, 'utf8')
  .split(/^## /m)
  .map((section) => [
    section.split('\n')[0],
    ...[...section.matchAll(/^```\w+\n(.*?)^```$/gms)].map(([, block]) => block),
  ]);
const [, config, preamble] = setUp;

let home, url;
beforeAll(async () => {
  // The configuration imports `dibs`, and would get a second copy of it beside the bundle's.
  home = await createHome({ config, unbundled: true });
  await mkdir(join(home.dir, 'node_modules'));
  await symlink(ROOT, join(home.dir, 'node_modules', 'dibs'));
  ({ url } = await home.serve());
});
afterAll(() => home.close());

test.each(recipes.map(([title, ...blocks]) => ({ title, blocks })))(
  'the recipe prints what its page shows: $title',
  async ({ blocks }) => {
    expect(blocks).toHaveLength(2);
    const [code, shown] = blocks;
    const file = join(home.dir, 'recipe.mjs');
    await writeFile(file, preamble + code);
    const env = { DIBS_URL: url, DIBS_API_KEY: API_KEY };
    expect(await promisify(execFile)(process.execPath, [file], { env })).toEqual({
      stdout: shown,
      stderr: '',
    });
  },
);
