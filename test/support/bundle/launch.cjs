// Runs a script of `build.js`. The first run of each command leaves what V8 compiled for the later ones.
const fs = require('node:fs');
const { createRequire } = require('node:module');
const { join } = require('node:path');
const { Script } = require('node:vm');
const { isMainThread, threadId } = require('node:worker_threads');

/** A service has loaded its modules by the first of these times, and served some requests by the second. */
const SAVE_AFTER_MS = [3000, 15_000];

const filename = join(__dirname, isMainThread ? 'main.js' : 'thread.js');
const command = isMainThread ? encodeURIComponent(process.argv[2]) : 'all';
const caches = SAVE_AFTER_MS.map((ms) => `${filename}.${command}.${ms}.cache`);
const fullest = caches.findLast((cache) => fs.existsSync(cache));
const script = new Script(fs.readFileSync(filename, 'utf8'), {
  filename,
  cachedData: fullest && fs.readFileSync(fullest),
});

function save(cache) {
  if (fs.existsSync(cache)) return;
  const draft = `${cache}.${process.pid}.${threadId}`;
  fs.writeFileSync(draft, script.createCachedData());
  fs.renameSync(draft, cache);
}
SAVE_AFTER_MS.forEach((ms, index) => setTimeout(save, ms, caches[index]).unref());
// A command that failed may have run little of its code, so its cache gives way to that of one that succeeds.
process.on('exit', (code) => save(caches[code === 0 ? 1 : 0]));

script.runInThisContext()({ file: __filename, require, createRequire, import: (url) => import(url) });
