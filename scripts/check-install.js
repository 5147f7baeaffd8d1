// Installs Dibs in an empty folder as a user would, and tries it there: from `npm pack`, or with --git from HEAD.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { parseArgs } from 'node:util';

const ROOT = join(import.meta.dirname, '..');
const { git } = parseArgs({ options: { git: { type: 'boolean' } } }).values;
const { devDependencies } = JSON.parse(fs.readFileSync(join(ROOT, 'package.json'), 'utf8'));

const folder = fs.mkdtempSync(join(tmpdir(), 'dibs-install-'));
// Without what `npm run` adds, which points back at this repository, and without the developer's own settings.
const OWN = /^(npm_|INIT_CWD$|DIBS_|TEMPORAL_(?!CLI_PATH$)|(DATABASE_URL|SMTP_URL|HOST)$)/;
const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !OWN.test(name)));
env.SCARF_ANALYTICS = 'false';
env.PATH = env.PATH.split(':')
  .filter((path) => !path.endsWith('node_modules/.bin'))
  .join(':');

function run(command, ...args) {
  console.log(`$ ${command} ${args.join(' ')}`);
  execFileSync(command, args, { cwd: folder, env, stdio: ['ignore', 'inherit', 'inherit'] });
}

const install = (...what) => run('npm', 'install', '--no-audit', '--no-fund', '--prefer-offline', ...what);

function pack() {
  run('npm', 'pack', ROOT, '--loglevel=warn');
  const tarballs = fs.readdirSync(folder).filter((file) => file.endsWith('.tgz'));
  assert.equal(tarballs.length, 1);
  return `./${tarballs[0]}`;
}

try {
  fs.writeFileSync(join(folder, 'package.json'), '{ "private": true }');
  install(git ? `git+${pathToFileURL(ROOT).href}` : pack());
  fs.cpSync(join(ROOT, 'test/fixtures/consumer'), folder, { recursive: true });

  assert(!fs.existsSync(join(folder, 'node_modules/class-validator')), 'class-validator is to be optional');
  run('node', 'imports.cjs');

  install(
    ...['typescript', '@types/node', 'class-validator'].map((name) => `${name}@${devDependencies[name]}`),
  );
  for (const extension of ['mts', 'cts']) fs.cpSync(join(folder, 'app.ts'), join(folder, `app.${extension}`));
  run('npx', '--no', '--', 'tsc');
  run('npx', '--no', '--', 'tsc', '--project', 'tsconfig.node10.json');
  run('node', 'register.mjs');
  console.log(`Dibs installs and works from ${git ? 'a git URL' : 'its tarball'}.`);
} finally {
  fs.rmSync(folder, { recursive: true, force: true });
}
