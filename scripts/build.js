// Installs and builds whatever is missing or stale. It runs before anything is installed, so it
// imports only Node's own modules. All output goes to stderr: stdout belongs to the command that follows.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { dirname, join, resolve } from 'node:path';

process.chdir(join(import.meta.dirname, '..'));

const BUNDLE = 'dist/workflow-bundle.js';
/** The scripts for browsers. Each is bundled with the rest of its folder, whose types `npm run typecheck` checks. */
const PAGES = ['apps/api/console/page/main.tsx', 'apps/api/sign-up/page/page.ts'];
const STAMP = 'dist/.built.json';
const TSC_STATE = 'dist/.tsbuildinfo';
const ASSET = /^infra\/migrations\/.*\.sql$|^apps\/api\/.*\.(html|css|svg)$/;
const SETTINGS = ['package.json', 'package-lock.json', 'tsconfig.json', 'scripts/build.js'];

const readJson = (file) => (fs.existsSync(file) ? JSON.parse(fs.readFileSync(file, 'utf8')) : {});

function filesUnder(folder) {
  if (!fs.existsSync(folder)) return [];
  const paths = fs.readdirSync(folder, { recursive: true }).map((path) => join(folder, path));
  return paths.filter((path) => fs.statSync(path, { throwIfNoEntry: false })?.isFile()).sort();
}

function run(command, ...args) {
  const { status, error } = spawnSync(command, args, { stdio: ['ignore', process.stderr, process.stderr] });
  if (error) throw error;
  if (status !== 0) process.exit(status ?? 1);
}

function isInstalled() {
  const installed = readJson('node_modules/.package-lock.json').packages ?? {};
  return Object.entries(readJson('package-lock.json').packages).every(
    ([path, { version, optional }]) =>
      path === '' || (installed[path] ? installed[path].version === version : optional),
  );
}

function fingerprint(files) {
  const hash = createHash('sha256');
  for (const file of [...SETTINGS, ...files]) hash.update(`\0${file}\0`).update(fs.readFileSync(file));
  return hash.digest('hex');
}

const bundleOf = (page) => `dist/${page.replace(/\.tsx?$/, '.js')}`;

function outputsOf(source) {
  if (ASSET.test(source)) return [`dist/${source}`];
  const page = PAGES.find((entry) => source.startsWith(`${dirname(entry)}/`));
  if (page) return [bundleOf(page)];
  if (source.endsWith('.d.ts')) return [];
  const compiled = ['.js', '.js.map', '.d.ts'].map((ending) => `dist/${source.slice(0, -3)}${ending}`);
  return source === 'workflows/index.ts' ? [...compiled, BUNDLE] : compiled;
}

async function bundleWorkflows() {
  const { bundleWorkflowCode, DefaultLogger } = await import('@temporalio/worker');
  const workflowsPath = resolve('dist/workflows/index.js');
  const { code } = await bundleWorkflowCode({
    workflowsPath,
    // Evaluated once, not for every run. So no workflow module may keep state.
    preloadModules: [workflowsPath],
    logger: new DefaultLogger('WARN'),
  });
  fs.writeFileSync(BUNDLE, code);
}

async function bundlePages() {
  const esbuild = await import('esbuild');
  const preact = `/* Includes Preact.\n\n${fs.readFileSync('node_modules/preact/LICENSE', 'utf8')}*/`;
  for (const page of PAGES) {
    await esbuild.build({
      entryPoints: [page],
      outfile: bundleOf(page),
      tsconfig: `${dirname(page)}/tsconfig.json`,
      bundle: true,
      format: 'esm',
      target: 'es2023',
      banner: { js: page.endsWith('.tsx') ? preact : '' },
    });
  }
}

async function build() {
  const sources = readJson('tsconfig.json')
    .include.flatMap(filesUnder)
    .filter((file) => /\.tsx?$/.test(file) || ASSET.test(file));
  const outputs = sources.flatMap(outputsOf);
  const missing = () => outputs.filter((file) => !fs.existsSync(file));
  const built = readJson(STAMP);
  const current = {
    all: fingerprint(sources),
    workflows: fingerprint(sources.filter((file) => file.startsWith('workflows/'))),
  };
  if (built.all === current.all && missing().length === 0) return;

  console.error('Building Dibs');
  const wanted = new Set([...outputs, TSC_STATE]);
  if (built.workflows !== current.workflows) wanted.delete(BUNDLE);
  // The stamp goes too, so that a build that fails is never taken for a fresh one.
  for (const file of filesUnder('dist')) if (!wanted.has(file)) fs.rmSync(file);
  for (const asset of sources.filter((file) => ASSET.test(file))) fs.cpSync(asset, `dist/${asset}`);
  await bundlePages();

  const compile = () => run(process.execPath, 'node_modules/typescript/bin/tsc');
  compile();
  if (missing().some((file) => file !== BUNDLE)) {
    // An incremental tsc does not notice that one of its outputs was deleted.
    fs.rmSync(TSC_STATE);
    compile();
  }
  if (missing().includes(BUNDLE)) await bundleWorkflows();
  for (const bin of Object.values(readJson('package.json').bin)) {
    if (outputs.includes(bin)) fs.chmodSync(bin, 0o755);
  }
  fs.writeFileSync(STAMP, JSON.stringify(current));
}

// As the `prepare` step of an installation, this script must not start another one.
const { npm_lifecycle_event: event, npm_command: command } = process.env;
const installing = event === 'prepare' && command !== 'pack' && command !== 'publish';

if (!installing && !isInstalled()) {
  console.error('Installing dependencies');
  // `npm pack --dry-run` would hand its flag down.
  run('npm', 'ci', '--include=dev', '--no-audit', '--no-fund', '--no-dry-run');
}
// TypeScript alone proves nothing: as a peer of a dependency, it is installed with --omit=dev too.
const tools = Object.keys(readJson('package.json').devDependencies);
if (tools.every((name) => fs.existsSync(`node_modules/${name}`))) await build();
else console.error('Not building Dibs: the development dependencies were left out.');
