import { Worker } from '@temporalio/worker';
import { createLog } from '../../libs/telemetry/log.ts';
import { forwardTemporalLogs } from '../../libs/temporal/connect.ts';
import * as workflows from '../../workflows/index.ts';
import { ROOT } from '../support/process.ts';
import { historiesOf, releases, startOf } from '../support/releases.ts';

forwardTemporalLogs(createLog('silent'));

/** The error of each history, by its file. */
async function replay(histories) {
  const results = Worker.runReplayHistories(
    { workflowBundle: { codePath: `${ROOT}dist/workflow-bundle.js` } },
    histories.map(({ workflowId, events }) => ({ workflowId, history: { events } })),
  );
  const errors = [];
  for await (const { error } of results) errors.push([histories[errors.length].file, error]);
  return Object.fromEntries(errors);
}

test.each(releases())('every history that %s recorded replays', async (release) => {
  const histories = historiesOf(release);
  expect(await replay(histories)).toStrictEqual(
    Object.fromEntries(histories.map(({ file }) => [file, undefined])),
  );
});

// During an upgrade, a run that the old code drives may have its step done by the new. 0.1.0 goes on alike from both results.
test.each([
  ['deliverEvents.closed', 4, { cause: 'The webhook answered HTTP 500' }],
  ['createAccount.waited-for-a-rival', 'keys', 'forgotten'],
])('%s of 0.1.0 replays if a step gave, in place of %j, the newer %j', async (name, recorded, newer) => {
  const history = historiesOf('0.1.0').find(({ file }) => file.startsWith(name));
  const payload = (value) => `"data":"${btoa(JSON.stringify(value))}"`;
  const mixed = JSON.parse(JSON.stringify(history).replace(payload(recorded), payload(newer)));

  expect(mixed).not.toEqual(history);
  expect(await replay([mixed])).toStrictEqual({ [history.file]: undefined });
});

test('the latest release recorded every workflow type', () => {
  const recorded = historiesOf(releases().at(-1)).map((history) => startOf(history).workflowType.name);
  expect(new Set(recorded)).toEqual(new Set(Object.keys(workflows)));
});

test('a history of other steps than the code takes is caught', async () => {
  const history = historiesOf(releases().at(-1)).find(({ file }) => file.startsWith('createAccount.refused'));
  const other = JSON.parse(JSON.stringify(history).replace('undoAtProvisioner', 'anotherStep'));
  expect((await replay([other]))[history.file].name).toBe('DeterminismViolationError');
});
