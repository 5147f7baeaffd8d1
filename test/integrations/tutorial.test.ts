// Follows the tutorial and the README's first screen as they are written. Only paths, ports and a database's URL differ.
import { readFileSync } from 'node:fs';
import { chmod, mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { freePort } from '../../infra/embedded/free-port.ts';
import { createDatabase } from '../support/dibs.ts';
import { ROOT } from '../support/process.ts';
import { openTerminal } from '../support/terminal.ts';

let dir, env, terminals;
beforeEach(async () => {
  dir = await mkdtemp(join(tmpdir(), 'dibs-tutorial-'));
  // Under root, PostgreSQL runs as another user.
  await chmod(dir, 0o755);
  terminals = {};
  // Without what `npm test` adds, which points back at this repository, and without the developer's own settings.
  const own =
    /^(npm_|INIT_CWD$|NODE_|DIBS_|OTEL_|TEMPORAL_(?!CLI_PATH$)|(DATABASE_URL|SMTP_URL|HOST|LOG_LEVEL)$)/;
  env = {
    ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !own.test(name))),
    PORT: await freePort(),
    DIBS_TEMPORAL_PORT: await freePort(),
    DIBS_TEMPORAL_UI_PORT: await freePort(),
    SCARF_ANALYTICS: 'false',
    npm_config_prefer_offline: 'true',
    npm_config_audit: 'false',
  };
});
afterEach(async () => {
  await Promise.all(Object.values(terminals).map((terminal) => terminal.close()));
  await rm(dir, { recursive: true, force: true });
});

function readBlocks(page, replacements) {
  const text = Object.entries({ ...replacements, '127.0.0.1:3000': `127.0.0.1:${env.PORT}` }).reduce(
    (sofar, [written, used]) => sofar.replaceAll(written, used),
    readFileSync(join(ROOT, page), 'utf8'),
  );
  return [...text.matchAll(/^```(\w+)(?: terminal=(\w+))?\n(.*?)^```$/gms)].map(
    ([, language, terminal, body]) => ({
      language,
      terminal,
      body,
    }),
  );
}

/** A block with no `terminal=` has commands that end, and all their output. The others run a server, and show some of its lines. */
async function play({ language, terminal: name, body }, cwd) {
  expect(language).toBe('console');
  const terminal = (terminals[name] ??= openTerminal({ cwd, env }));
  for (const step of body.split(/^(?=\$ )/m)) {
    const [, interrupts, command, shown] = /^(?:(\^C)\n|\$ ((?:.*\\\n)*.*)\n)?([^]*)$/.exec(step);
    if (interrupts) await terminal.interrupt();
    else if (name && shown) await terminal.watch(command, shown);
    else await terminal.run(command, shown);
  }
}

test('the tutorial works as it is written', async () => {
  const shop = join(dir, 'shop');
  const blocks = readBlocks('docs/tutorial.md', {
    4000: await freePort(),
    '~/shop': shop,
    '~/dibs': ROOT,
    'postgres://me:password@127.0.0.1:5432/shop': await createDatabase(process.env.TEST_DATABASE_URL),
  });
  for (const block of blocks) {
    if (block.language === 'js') await writeFile(join(shop, /^\/\/ (\S+)\n/.exec(block.body)[1]), block.body);
    else await play(block, dir);
  }
  expect(Object.keys(terminals)).toHaveLength(3);
}, 900_000);

test("the README's configuration runs as it is, and answers what the README shows", async () => {
  env.DIBS_DATA_DIR = join(dir, 'data');
  const [config, ...blocks] = readBlocks('README.md');
  expect(config.body).toBe(readFileSync(`${ROOT}examples/shop.config.mjs`, 'utf8'));
  for (const block of blocks) await play(block, ROOT);
  expect(Object.keys(terminals)).toHaveLength(2);
}, 300_000);
