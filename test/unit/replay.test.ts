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

test('the latest release recorded every workflow type', () => {
  const recorded = historiesOf(releases().at(-1)).map((history) => startOf(history).workflowType.name);
  expect(new Set(recorded)).toEqual(new Set(Object.keys(workflows)));
});

test('a history of other steps than the code takes is caught', async () => {
  const history = historiesOf(releases().at(-1)).find(({ file }) => file.startsWith('createAccount.refused'));
  const other = JSON.parse(JSON.stringify(history).replace('undoAtProvisioner', 'anotherStep'));
  expect((await replay([other]))[history.file].name).toBe('DeterminismViolationError');
});
