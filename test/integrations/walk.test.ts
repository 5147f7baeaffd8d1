// Fails every kind of write once before and once after each of its commits and calls. See docs/faults.md.
import PQueue from 'p-queue';
import { until } from '../support/until.ts';
import { startRig } from './walk/rig.ts';
import { run } from './walk/run.ts';
import { Trial } from './walk/trial.ts';
import { WRITES } from './walk/writes.ts';

const KINDS = Object.keys(WRITES).filter((kind) => kind.match(process.env.TEST_WALK ?? ''));
const TIMEOUT_MS = 1_800_000;

/** A trial spends most of its time waiting: for a retry, a sync, or the end of a link's turn. */
const line = new PQueue({ concurrency: 20 });

const NOT_WALKED = [
  'post /public/checks',
  'post /v1/checks',
  'post /v1/provisioners/{name}/abandon',
  'post /v1/provisioners/{name}/syncs',
  'post /v1/webhooks/{id}/resume',
  'post /v1/webhooks/{id}/skip',
];

let rig, untagged;
const cleanRuns = {};
const walks = {};

/** Returns what went wrong, if anything did. */
async function tryFault(kind, fault, clean) {
  const trial = new Trial(rig);
  try {
    await run(trial, WRITES[kind], fault, clean);
    return [];
  } catch (error) {
    const path = trial.points.map(({ name }) => name).join(', ');
    return [`${fault.side} "${fault.name}" #${fault.nth}: ${error.message}\nIt went through: ${path}`];
  }
}

async function walk(kind) {
  const clean = await cleanRuns[kind];
  const faults = clean.points.flatMap((point) => ['before', 'after'].map((side) => ({ ...point, side })));
  return line.addAll(faults.map((fault) => () => tryFault(kind, fault, clean)));
}

beforeAll(async () => {
  rig = await startRig();
  for (const kind of KINDS) cleanRuns[kind] = line.add(() => run(new Trial(rig), WRITES[kind]));
  await Promise.allSettled(Object.values(cleanRuns));
  untagged = [...rig.untagged];

  for (const kind of KINDS) walks[kind] = walk(kind);
  await Promise.allSettled(Object.values(walks));
  process.stdout.write(
    `The walk tried ${rig.trials.size - KINDS.length} faults in ${KINDS.length} writes.\n`,
  );
}, TIMEOUT_MS);
afterAll(() => rig.close());

test.each(KINDS)('%s keeps the promises, whichever commit or call fails', async (kind) => {
  const results = await walks[kind];
  expect(results.length).toBeGreaterThan(0);
  expect(results.flat().join('\n\n')).toBe('');
});

test('every commit of the clean runs was traced to its write', () => expect(untagged).toEqual([]));

test('the commits that PostgreSQL refused are the chosen ones', () => expect(rig.surprises).toEqual([]));

test('no workflow is left open, and nothing failed unexpectedly', async () => {
  const isOwn = ({ workflowId }) => !/^dibs\.(cleanup|duplicates)/.test(workflowId);
  await until(async () => !(await rig.home.workflows("ExecutionStatus = 'Running'")).some(isOwn));
  expect(rig.dibs.output.stdout.match(/.*("level":"error"|Unexpected).*/g)).toBeNull();
});

const testOfAll = process.env.TEST_WALK ? test.skip : test;

testOfAll('every route that writes is walked, or is known not to be', async () => {
  const sent = (await Promise.all(Object.values(cleanRuns))).map(({ request }) =>
    request.slice(0, 2).join(' '),
  );
  const { paths } = (await rig.dibs.get('/openapi.json')).body;
  const routes = Object.entries(paths).flatMap(([path, methods]) =>
    Object.keys(methods).map((method) => `${method} ${path}`),
  );
  const isWalked = (route) => sent.some((one) => one.match(`^${route.replace(/\{\w+\}/g, '[^/]+')}(\\?|$)`));
  expect(routes.filter((route) => !route.startsWith('get') && !isWalked(route)).sort()).toEqual(NOT_WALKED);
});
