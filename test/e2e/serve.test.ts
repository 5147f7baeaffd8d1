import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer, connect } from 'node:net';
import { join } from 'node:path';
import { createSecureServer, connect as connectHttp2 } from 'node:http2';
import { createHome, startDibs } from '../support/dibs.ts';
import { errorsOf, tally, times } from '../support/http.ts';
import { startReceiver } from '../support/receiver.ts';
import { until } from '../support/until.ts';

let home, provisioner, config;
beforeAll(async () => {
  provisioner = await startReceiver();
  config = { provision: provisioner.endpoint, limits: { inFlight: 2, queued: 3 } };
});
beforeEach(async () => {
  provisioner.reset();
  home = await createHome({ config });
});
afterEach(() => home.close());
afterAll(() => provisioner.close());

const create = (api, username, headers) => api.post('/v1/accounts', { keys: { username } }, headers);
const resultOf = (api, { id }) => until(async () => (await api.get(`/v1/operations/${id}`)).body.result);
const refuses = (url) => {
  const socket = connect(new URL(url).port, '127.0.0.1');
  return once(socket, 'connect').then(() => !socket.destroy(), Boolean);
};

test('an API with no worker accepts work, and a worker that starts later does it', async () => {
  const api = await home.serve('api');
  const accepted = await create(api, 'queued', { Prefer: 'wait=0' });
  const doomed = await create(api, 'doomed', { Prefer: 'wait=0' });
  expect(accepted).toMatchObject({
    status: 202,
    body: { step: 'queued', workflowUrl: expect.stringMatching(/history$/) },
  });
  expect((await api.post(`/v1/operations/${doomed.body.id}/cancel`)).status).toBe(202);
  expect((await home.cli('inspect', 'username', 'queued')).stdout).toMatch(
    /held for now[^]*No worker has taken it/,
  );

  const rival = () => create(api, 'queued', { 'Idempotency-Key': 'rival' });
  expect(errorsOf(await rival())).toEqual(['keys.username pending']);

  const worker = await home.serve('worker', { DIBS_API_KEYS: '' });
  expect([(await resultOf(api, accepted.body)).status, (await resultOf(api, doomed.body)).status]).toEqual([
    201, 424,
  ]);
  expect(errorsOf(await rival())).toEqual(['keys.username taken']);
  expect([(await worker.get('/readyz')).status, (await worker.get('/v1/accounts')).status]).toEqual([
    200, 404,
  ]);
});

test('on SIGTERM it takes no new request, answers those in flight, and exits cleanly', async () => {
  const dibs = await home.serve();
  const held = provisioner.hold(() => true);
  const inFlight = dibs.post('/v1/accounts', { keys: { username: 'drained', email: 'drained@example.com' } });
  await held.arrived;
  const ended = dibs.stop();
  await until(() => refuses(dibs.url));
  held.release(204);

  expect((await inFlight).status).toBe(201);
  expect(await ended).toMatchObject({ code: 0, stderr: '' });
});

test('work that a killed process had begun is finished by the next one, and a retry gets its answer', async () => {
  const killed = await home.serve();
  provisioner.answer = () => 503;
  const retry = (api) => create(api, 'survivor', { 'Idempotency-Key': 'survivor', Prefer: 'wait=60' });
  const cutOff = retry(killed).catch(() => 'no answer');
  await until(() => provisioner.calls.length > 0);
  await killed.stop('SIGKILL');
  expect(await cutOff).toBe('no answer');

  provisioner.answer = () => 204;
  const answer = await retry(await home.serve());
  expect(answer).toMatchObject({ status: 201, body: provisioner.calls[0].account });
});

describe('with a short queue', () => {
  let dibs;
  beforeAll(async () => (dibs = await startDibs({ config })));
  afterAll(() => dibs.close());

  test('beyond its queue it answers 503 at once, and goes on serving what needs no workflow', async () => {
    await dibs.register({ username: 'earlier' });
    const held = provisioner.hold(() => true);
    const answered = [];
    const flood = times(12, (n) => create(dibs, `flood${n}x`).then((answer) => answered.push(answer)));
    await until(() => answered.length === 7);
    for (const answer of answered)
      expect(answer).toMatchObject({ status: 503, headers: { 'retry-after': '1' } });
    expect((await create(dibs, 'earlier')).status).toBe(409);

    held.release(204);
    await flood;
    expect(tally(answered)).toEqual({ 201: 5, 503: 7 });
    expect(await dibs.all('/v1/accounts?type=username&prefix=flood')).toHaveLength(5);
  });

  test('racers for one key take one place in the queue', async () => {
    const held = provisioner.hold(() => true);
    const inFlight = times(2, (n) => create(dibs, `ahead${n}x`));
    await until(() => provisioner.calls.length === 2);
    const answered = [];
    const racers = times(6, () =>
      create(dibs, 'raced', { Prefer: 'wait=0' }).then((answer) => answered.push(answer)),
    );
    await until(() => answered.length === 5);
    held.release(204);
    await Promise.all([inFlight, racers]);
    expect(answered.map(({ status }) => status === 503)).toEqual([true, true, true, true, true, false]);
    await until(() => dibs.owner('username', 'raced'));
  });
});

test('logs and metrics tell of requests, outcomes and compensations', async () => {
  const dibs = await home.serve();
  provisioner.answer = ({ action, account }) => {
    return action === 'undo' ? 204 : ({ refused: 422, stuck: 500 }[account.keys.username.value] ?? 204);
  };
  for (const username of ['counted', 'counted', 'refused']) await create(dibs, username);
  const { body: stuck } = await create(dibs, 'stuck', { Prefer: 'wait=0', 'X-Request-Id': 'trace-1' });
  await dibs.printed(/Step failed/);

  const lines = dibs.output.stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  expect(lines.filter(({ operationId }) => operationId === stuck.id).slice(0, 2)).toEqual(
    expect.arrayContaining([
      expect.objectContaining({ requestId: 'trace-1', method: 'POST', route: '/v1/accounts', status: 202 }),
      expect.objectContaining({ level: 'warn', cause: 'The provisioner answered HTTP 500' }),
    ]),
  );
  const metrics = (await dibs.get('/metrics')).body.split('\n');
  expect(metrics).toEqual(
    expect.arrayContaining([
      'dibs_write_outcomes_total{outcome="created"} 1',
      'dibs_write_outcomes_total{outcome="conflict"} 1',
      'dibs_write_outcomes_total{outcome="provision_refused"} 1',
      'dibs_compensations_total{reason="provision_refused"} 1',
      'dibs_http_request_duration_seconds_count{method="POST",route="/v1/accounts",status="201"} 1',
      'dibs_open_operations 1',
      expect.stringMatching(/^dibs_oldest_open_operation_age_seconds \d+\.\d+$/),
    ]),
  );
});

test('reaches Temporal over mutual TLS, with an API key', async () => {
  const [key, cert] = ['key.pem', 'cert.pem'].map((name) => join(home.dir, name));
  const subject = ['-subj', '/CN=temporal.test', '-addext', 'subjectAltName=DNS:temporal.test'];
  const endEntity = ['-addext', 'basicConstraints=critical,CA:FALSE'];
  const newCertificate = ['req', '-x509', '-newkey', 'rsa:2048', '-nodes', '-keyout', key, '-out', cert];
  execFileSync('openssl', [...newCertificate, ...subject, ...endEntity], { stdio: 'ignore' });

  // Ends TLS in front of the real server, as Temporal Cloud's gateway does.
  const authorizations = new Set();
  const upstream = connectHttp2(`http://${home.env.TEMPORAL_ADDRESS}`).on('error', () => undefined);
  const pem = { key: readFileSync(key), cert: readFileSync(cert), ca: readFileSync(cert) };
  const gateway = createSecureServer({ ...pem, requestCert: true, rejectUnauthorized: true });
  gateway.on('stream', (stream, headers) => {
    authorizations.add(headers.authorization);
    const call = upstream.request({ ...headers, ':scheme': 'http' }).on('error', () => undefined);
    let trailers = {};
    stream.on('error', () => undefined).on('wantTrailers', () => stream.sendTrailers(trailers));
    call.on('trailers', (received) => (trailers = received));
    call.on('response', (answer) => {
      const endStream = 'grpc-status' in answer;
      if (!stream.destroyed) stream.respond(answer, { endStream, waitForTrailers: !endStream });
      if (!endStream) call.pipe(stream);
    });
    stream.pipe(call);
  });
  await once(gateway.listen(0, '127.0.0.1'), 'listening');

  try {
    const env = {
      TEMPORAL_ADDRESS: `127.0.0.1:${gateway.address().port}`,
      TEMPORAL_API_KEY: 'cloud-key',
      TEMPORAL_TLS_SERVER_NAME: 'temporal.test',
      TEMPORAL_TLS_CLIENT_CERT_DATA: pem.cert.toString(),
      TEMPORAL_TLS_CLIENT_KEY_PATH: key,
    };
    const untrusted = await home.run(['serve'], env).ended;
    expect(untrusted).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/^dibs: Temporal cannot be reached.*\n$/),
    });

    const dibs = await home.serve('all', { ...env, TEMPORAL_TLS_SERVER_CA_CERT_PATH: cert });
    expect((await create(dibs, 'encrypted')).status).toBe(201);
    expect([...authorizations]).toEqual(['Bearer cloud-key']);
  } finally {
    // Dibs is still polling, over a connection that closing leaves open.
    gateway.removeAllListeners('stream').close();
    upstream.destroy();
  }
});

test('a start that cannot work ends with its cause in one line', async () => {
  const squatter = createServer((socket) => socket.destroy());
  await once(squatter.listen(0, '127.0.0.1'), 'listening');
  const { port } = squatter.address();
  const cases = [
    [{ DIBS_API_KEYS: '' }, /DIBS_API_KEYS/],
    [{ DATABASE_URL: '' }, /DATABASE_URL/],
    [
      { DATABASE_URL: `postgres://dibs:hunter2@127.0.0.1:${port}/dibs` },
      /^(?!.*hunter2).*PostgreSQL cannot be reached/,
    ],
    [{ TEMPORAL_NAMESPACE: 'missing' }, /Namespace missing is not found/],
    [{ PORT: `${port}` }, /in use\. Set PORT/],
    [{ DIBS_CONFIG: 'missing.mjs' }, /missing\.mjs does not exist/],
  ];
  try {
    for (const [env, cause] of cases) {
      const { code, stderr } = await home.run(['serve'], env).ended;
      expect([code, ...stderr.split('\n')]).toEqual([1, expect.stringMatching(cause), '']);
    }
  } finally {
    squatter.close();
  }
});

test('migrations are applied once, however many processes ask at the same time', async () => {
  const results = await times(3, () => home.cli('migrate', '--json'));
  expect(results.map(({ code }) => code)).toEqual([0, 0, 0]);
  expect(results.filter(({ stdout }) => JSON.parse(stdout).applied.length > 0)).toHaveLength(1);
});
