// Installs the client and then Dibs in an empty folder as a user would, and tries them there.
// Dibs comes from `npm pack`, or with --git from HEAD.
import assert from 'node:assert/strict';
import { execFileSync, spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { parseArgs } from 'node:util';

const ROOT = join(import.meta.dirname, '..');
const { git } = parseArgs({ options: { git: { type: 'boolean' } } }).values;
const { version, devDependencies } = JSON.parse(fs.readFileSync(join(ROOT, 'package.json'), 'utf8'));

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
  return `./dibs-${version}.tgz`;
}

function checkClientAlone() {
  run('npm', 'run', '--prefix', ROOT, 'pack:client', '--', folder);
  install(`./dibs-client-${version}.tgz`);
  const modules = join(folder, 'node_modules');
  assert.deepEqual(fs.readdirSync(modules).sort(), ['.package-lock.json', 'dibs-client']);
  const files = fs.readdirSync(modules, { recursive: true });
  const bytes = files.reduce((sum, file) => sum + fs.statSync(join(modules, file)).size, 0);
  assert(bytes < 1e6, `The client takes ${bytes} bytes`);
  run('node', '--eval', "new (require('dibs-client').DibsClient)({ url: 'http://127.0.0.1' })");
  console.log(`The client installs alone, in ${Math.round(bytes / 1000)} kB.`);
}

function checkLinks() {
  const installed = join(folder, 'node_modules/dibs');
  const pages = fs.readdirSync(join(installed, 'docs')).filter((name) => name.endsWith('.md'));
  for (const page of [
    'README.md',
    'CHANGELOG.md',
    'CONTRIBUTING.md',
    ...pages.map((name) => `docs/${name}`),
  ]) {
    const text = fs.readFileSync(join(installed, page), 'utf8');
    for (const [, path] of text.matchAll(/\]\((?!https?:)([^)#]+)/g)) {
      assert(
        fs.existsSync(join(installed, page, '..', path)),
        `${page} links to ${path}, which is not packed`,
      );
    }
  }
}

/** Takes the example Dockerfile's own COPY and npm steps in a folder, since CI has no Docker engine. */
function checkImageSteps() {
  const dockerfile = fs.readFileSync(join(folder, 'node_modules/dibs/examples/image/Dockerfile'), 'utf8');
  fs.mkdirSync(join(folder, 'image'));
  for (const [, files, command] of dockerfile.matchAll(/^COPY (.+) \.\/$|^RUN (npm .+)$/gm)) {
    run('sh', '-ec', files ? `cp ${files} image` : `cd image; ${command}`);
  }
  const [entrypoint] = JSON.parse(/^ENTRYPOINT (.+)$/m.exec(dockerfile)[1]);
  const { stderr } = spawnSync(entrypoint.replace('/app', '.'), ['serve'], {
    cwd: join(folder, 'image'),
    env: { ...env, DATABASE_URL: 'postgres://127.0.0.1/unused', TEMPORAL_ADDRESS: 'unused' },
    encoding: 'utf8',
  });
  // By then it has loaded all of its code and the configuration, and has connected to nothing.
  assert.match(stderr, /Set DIBS_API_KEYS/);
  fs.rmSync(join(folder, 'image'), { recursive: true });
}

try {
  fs.writeFileSync(join(folder, 'package.json'), '{ "private": true }');
  checkClientAlone();
  install(git ? `git+${pathToFileURL(ROOT).href}` : pack());
  checkLinks();
  fs.cpSync(join(ROOT, 'test/fixtures/consumer'), folder, { recursive: true });
  if (!git) checkImageSteps();

  assert(!fs.existsSync(join(folder, 'node_modules/class-validator')), 'class-validator is to be optional');
  run('node', 'imports.cjs');

  install(
    ...['typescript', '@types/node', 'class-validator'].map((name) => `${name}@${devDependencies[name]}`),
  );
  const app = fs.readFileSync(join(folder, 'app.ts'), 'utf8');
  const slim = app.replace("'dibs/client'", "'dibs-client'").replace("'dibs/nestjs'", "'dibs-client/nestjs'");
  for (const extension of ['ts', 'mts', 'cts']) {
    fs.writeFileSync(join(folder, `app.${extension}`), app);
    fs.writeFileSync(join(folder, `slim.${extension}`), slim);
  }
  run('npx', '--no', '--', 'tsc');
  run('npx', '--no', '--', 'tsc', '--project', 'tsconfig.node10.json');
  // The packing has built it by now.
  const { freePort } = await import('../dist/infra/embedded/free-port.js');
  Object.assign(env, {
    PORT: 0,
    DIBS_TEMPORAL_PORT: await freePort(),
    DIBS_TEMPORAL_UI_PORT: await freePort(),
  });
  run('node', 'register.mjs');
  console.log(`Dibs installs and works from ${git ? 'a git URL' : 'its tarball'}.`);
} finally {
  fs.rmSync(folder, { recursive: true, force: true });
}
