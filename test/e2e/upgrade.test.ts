import { createHome } from '../support/dibs.ts';
import { startMailbox } from '../support/mailbox.ts';
import { startReceiver } from '../support/receiver.ts';
import {
  ask,
  DIBS_SECRETS_KEY,
  historiesOf,
  readRecorded,
  releases,
  startOf,
  withEndpoint,
} from '../support/releases.ts';
import { until } from '../support/until.ts';

describe.each(releases())('the database that %s stored', (release) => {
  let home, dibs, provisioner, mailbox;
  beforeAll(async () => {
    [provisioner, mailbox] = await Promise.all([startReceiver(), startMailbox()]);
    const config = withEndpoint(JSON.parse(readRecorded(release, 'config.json')), provisioner.endpoint);
    home = await createHome({
      config,
      env: { SMTP_URL: mailbox.url, TEMPORAL_UI_URL: '', DIBS_SECRETS_KEY },
    });
    await home.sql(readRecorded(release, 'database.sql'));
    dibs = await home.serve();
  });
  afterAll(() => Promise.all([home.close(), provisioner.close(), mailbox.close()]));

  test('gives the same answers, and takes the writes that were left to do', async () => {
    for (const { answer, ...request } of JSON.parse(readRecorded(release, 'requests.json'))) {
      expect({ request, answer: await ask(dibs, request) }).toMatchObject({ answer });
    }
  });

  // Earlier releases had no links.
  if (!['0.1.0', '0.2.0'].includes(release)) {
    test('sends the suspension that both links were owed', async () => {
      const { id } = await dibs.owner('ticket', 'suspending');
      await until(async () => (await dibs.all('/v1/links?state=behind')).length === 0);
      const told = provisioner.accepted.filter(({ account }) => account.id === id);
      expect(told.map(({ account }) => account.suspended)).toEqual([true, true]);
    });
  }

  test('finishes the operations that were in flight, from their stored plans', async () => {
    const unfinished = await dibs.all('/v1/operations?status=pending');
    const histories = historiesOf(release);
    const statuses = [];
    for (const { id, workflowId } of unfinished) {
      const { workflowType, input } = startOf(histories.find((history) => history.workflowId === workflowId));
      const args = input.payloads.map(({ data }) => JSON.parse(Buffer.from(data, 'base64')));
      await home.temporal.workflow.execute(workflowType.name, { taskQueue: 'dibs', workflowId, args });
      statuses.push((await dibs.get(`/v1/operations/${id}`)).body.result.status);
    }
    expect(statuses).toEqual([201, 200, 204]);
  });
});
