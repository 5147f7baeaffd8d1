// Node spends most of a start of `dibs` on finding and compiling some 2,500 modules, and the tests start it hundreds of
// times. So they run the built code and its dependencies as one script, whose compiled form `launch.cjs` keeps.
import { hash } from 'node:crypto';
import { copyFileSync, existsSync, readFileSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { build } from 'esbuild';

const ROOT = join(import.meta.dirname, '../../..');

const ENTRIES = {
  main: 'entry:dist/apps/cli/main.js',
  // The SDK runs workflows in threads, which load their modules anew.
  thread: 'entry:node_modules/@temporalio/worker/lib/workflow/workflow-worker-thread.js',
};

/** Loaded from their own files, if ever. */
const LEFT_OUT = [
  // NestJS and the SDK load these only for features that Dibs does not use.
  /^(@nestjs\/(microservices|websockets)|@fastify\/static|class-validator|class-transformer|file-type|webpack)\b/,
  /^(pg-native|memfs|unionfs)$/,
  // A test looks in Node's list of modules for whether this has been loaded.
  /^@opentelemetry\/(?!api$)/,
];

/** A module that looks for files beside itself must look where it came from. */
function keepPlace(source, file) {
  const quoted = JSON.stringify;
  return source
    .replaceAll("require.resolve('./workflow-worker-thread')", 'launcher.file')
    .replaceAll('require.resolve(', `launcher.createRequire(${quoted(file)}).resolve(`)
    .replaceAll('import.meta.url', quoted(pathToFileURL(file)))
    .replace(/(?<!const |var |let )\b__dirname\b/g, quoted(dirname(file)))
    .replace(/\bimport\((?=.*pathToFileURL)/, 'launcher.import(');
}

const plugin = {
  name: 'one script',
  setup({ onResolve, onLoad }) {
    const standIn = (namespace, sourceOf) =>
      onLoad({ filter: /./, namespace }, ({ path }) => ({ contents: sourceOf(path), resolveDir: ROOT }));

    // A script can neither export nor import. So an entry is only run, and whatever stays outside is required.
    onResolve({ filter: /^entry:/ }, ({ path }) => ({
      path: path.slice('entry:'.length),
      namespace: 'entry',
    }));
    standIn('entry', (path) => `import './${path}'`);
    onResolve({ filter: /^[^./]/ }, ({ path, kind }) => {
      if (!isBuiltin(path) && !LEFT_OUT.some((name) => name.test(path))) return undefined;
      return kind === 'require-call' ? { path, external: true } : { path, namespace: 'outside' };
    });
    standIn('outside', (path) => `module.exports = require('${path}')`);
    onResolve({ filter: /\.node$/ }, ({ path, resolveDir }) => ({
      path: join(resolveDir, path),
      external: true,
    }));

    onLoad({ filter: /\.[cm]?js$/, namespace: 'file' }, ({ path }) => ({
      contents: keepPlace(readFileSync(path, 'utf8'), path),
    }));
  },
};

/** Returns the file that stands for `dibs`. It is made once for each build, since the next build deletes it. */
export async function bundleDibs() {
  const ownSource = ['build.js', 'launch.cjs'].map((name) => readFileSync(join(import.meta.dirname, name)));
  const folder = join(ROOT, 'dist/test-bundle', hash('sha1', [ROOT, process.version, ...ownSource].join()));
  const launcher = join(folder, 'dibs.cjs');
  if (existsSync(launcher)) return launcher;

  await build({
    entryPoints: ENTRIES,
    outdir: folder,
    absWorkingDir: ROOT,
    bundle: true,
    platform: 'node',
    // The one format in which `main.js` may await at its top level.
    format: 'esm',
    keepNames: true,
    banner: { js: `(async (launcher) => { 'use strict'; const { require } = launcher;` },
    footer: { js: '})' },
    plugins: [plugin],
    logLevel: 'error',
  });
  copyFileSync(join(import.meta.dirname, 'launch.cjs'), launcher);
  return launcher;
}
