// Run by `npm run record`, under Jest for the sake of its servers. It writes what this version stores to a new folder.
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createHome } from '../support/dibs.ts';
import { startMailbox } from '../support/mailbox.ts';
import { ROOT } from '../support/process.ts';
import { startReceiver } from '../support/receiver.ts';
import { ask, DIBS_SECRETS_KEY, RELEASES, withEndpoint } from '../support/releases.ts';
import { until } from '../support/until.ts';
import { dumpDatabase, dumpHistory, jsonLines } from './files.ts';
import { agree, CONFIG, stories } from './stories.ts';

const { version } = JSON.parse(readFileSync(`${ROOT}package.json`, 'utf8'));
const folder = `${RELEASES}/${version}`;
const READS = ['/v1/accounts', '/v1/operations', '/v1/events', '/v1/duplicates', '/v1/lists/cities/entries'];
/** A later release may word these differently. */
const UNPROMISED = ['message', 'detail', 'title', 'suggestions', 'lastError', 'next'];

let home, provisioner, endpoint, mailbox;
beforeAll(async () => {
  if (existsSync(folder))
    throw new Error(`${version} is recorded already. Raise the version in package.json.`);
  [provisioner, endpoint, mailbox] = await Promise.all([startReceiver(), startReceiver(), startMailbox()]);
  home = await createHome({
    env: { SMTP_URL: mailbox.url, TEMPORAL_UI_URL: '', DIBS_SECRETS_KEY },
    unbundled: true,
  });
});
afterAll(() => Promise.all([home, provisioner, endpoint, mailbox].map((started) => started?.close())));

async function serve(role, giveUpAfter) {
  const config = withEndpoint(CONFIG, { ...provisioner.endpoint, giveUpAfter });
  await home.configure({ ...config, webhooks: [endpoint.endpoint] });
  return home.serve(role);
}

/** One history of each sequence of events, named for the first story that had it. */
async function distinctHistories(begun) {
  await until(async () => (await home.workflows(`WorkflowType = 'closeAccount' AND CloseTime IS NULL`))[0]);
  const runs = (await home.workflows(`TaskQueue != 'none'`)).sort((a, b) => a.startTime - b.startTime);
  const byShape = new Map();
  for (const { type, workflowId, runId, startTime } of runs) {
    const text = await dumpHistory(home.temporal.workflow.getHandle(workflowId, runId));
    const shape = [type, ...text.match(/"eventType":"\w+"|"activityType":\{.*?\}/g)].join();
    const { story } = begun.findLast(({ at }) => at <= startTime);
    if (!byShape.has(shape)) byShape.set(shape, [`histories/${type}.${story}.${byShape.size}.json`, text]);
  }
  return Object.fromEntries(byShape.values());
}

test(`records ${version}`, async () => {
  const [dibs, impatient] = [await serve('all', '15m'), await serve('api', '2s')];
  const [asked, next, begun] = [READS.map((path) => ({ method: 'get', path: `${path}?limit=500` })), [], []];
  const tools = {
    async write(status, method, path, body) {
      const request = { method, path, body, idempotencyKey: `request ${asked.length}` };
      const answer = await ask(dibs, request);
      expect(answer).toMatchObject({ status });
      asked.push(request);
      return answer.body;
    },
    check: (body) => asked.push({ method: 'post', path: '/v1/checks', body }),
    read: (path) => asked.push({ method: 'get', path }),
    next: (status, method, path, body) => next.push({ method, path, body, answer: { status } }),
  };
  for (const [story, tell] of Object.entries(
    stories({ home, dibs, impatient, provisioner, endpoint, mailbox, ...tools }),
  )) {
    provisioner.reset().answer = agree;
    begun.push({ story, at: new Date() });
    await tell();
  }

  // What is held now must still be held whenever the dump is opened.
  for (const table of ['claims', 'reservations', 'verifications']) {
    await home.sql(
      `UPDATE ${table} SET expires_at = expires_at + interval '100 years' WHERE expires_at > now()`,
    );
  }
  for (const request of asked) {
    const answer = JSON.stringify(await ask(dibs, request));
    request.answer = JSON.parse(answer, (name, value) => (UNPROMISED.includes(name) ? undefined : value));
  }
  const files = {
    'config.json': `${JSON.stringify(CONFIG)}\n`,
    'requests.json': `${jsonLines([...asked, ...next])}\n`,
    'database.sql': await dumpDatabase(home.sql),
    ...(await distinctHistories(begun)),
  };

  mkdirSync(`${folder}/histories`, { recursive: true });
  for (const [file, text] of Object.entries(files)) writeFileSync(`${folder}/${file}`, text);
}, 300_000);
