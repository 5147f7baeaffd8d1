import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { createHome } from '../support/dibs.ts';
import { times } from '../support/http.ts';
import { until } from '../support/until.ts';

const hex = (bytes) => randomBytes(bytes).toString('hex');

let home, server, url, api, worker;
const [spans, calls] = [[], []];

/** Is both the collector and the provisioner "billing", which refuses noor and fails once for lena. */
async function receive(request, response) {
  const body = await json(request);
  if (request.url === '/v1/traces') {
    spans.push(...body.resourceSpans.flatMap(({ scopeSpans }) => scopeSpans.flatMap((scope) => scope.spans)));
    return response.end('{}');
  }
  const name = body.account.keys.username.value;
  const isFirst = !calls.some((call) => call.name === name);
  calls.push({ name, traceparent: request.headers.traceparent });
  response.writeHead((isFirst && { noor: 422, lena: 500 }[name]) || 200).end();
}

beforeAll(async () => {
  server = createServer(receive).listen(0, '127.0.0.1');
  await once(server, 'listening');
  url = `http://127.0.0.1:${server.address().port}`;
  // The function's ref says what it was given, and whether its process has loaded the SDK.
  const config = `
    import { createRequire } from 'node:module';
    const files = () => Object.keys(createRequire(import.meta.url).cache);
    const hasSdk = () => files().some((file) => /@opentelemetry.(?!api)/.test(file));
    export default { limits: { inFlight: 2 }, provision: [
      { name: 'users', handle: (_, { traceparent }) => ({ ref: JSON.stringify({ traceparent, hasSdk: hasSdk(), n: Math.random() }) }) },
      { name: 'billing', url: '${url}/billing', secret: 'whsec_${btoa(hex(12))}' },
    ] }`;
  home = await createHome({ config });
});
afterAll(() => home.close().then(() => server.close().closeAllConnections()));

async function register(dibs, username) {
  const [traceId, spanId] = [hex(16), hex(8)];
  const body = {
    id: `id-${username}`,
    keys: { username, email: `${username}@example.com` },
    data: { pet: 'axolotl' },
  };
  const headers = { traceparent: `00-${traceId}-${spanId}-01`, Prefer: 'wait=60' };
  return { traceId, spanId, ...(await dibs.post('/v1/accounts', body, headers)) };
}

/** The trace's spans, once the one with this name and the request's own have come. */
const traceOf = ({ traceId, spanId }, last) =>
  until(() => {
    const all = spans.filter((span) => span.traceId === traceId);
    return all.some(({ name }) => name === last) && all.some((span) => span.parentSpanId === spanId) && all;
  });
const named = (trace, wanted) => trace.filter(({ name }) => name === wanted);
const attribute = (span, name) => span.attributes.find(({ key }) => key === name)?.value.stringValue;

describe('with an endpoint, and the worker in another process', () => {
  beforeAll(async () => {
    const env = { OTEL_EXPORTER_OTLP_ENDPOINT: url, OTEL_BSP_SCHEDULE_DELAY: '100' };
    [api, worker] = await Promise.all([home.serve('api', env), home.serve('worker', env)]);
  });
  afterAll(() => Promise.all([api.stop(), worker.stop()]));

  test("a write is one trace, from the caller's span through both keys to each provisioner", async () => {
    const answer = await register(api, 'mira');
    const trace = await traceOf(answer, 'commit');
    const parentOf = (span) => trace.find(({ spanId }) => spanId === span.parentSpanId);
    const [request] = named(trace, 'POST /v1/accounts');
    expect(request.parentSpanId).toBe(answer.spanId);
    expect(
      named(trace, 'reserveKey').map((span) => [parentOf(span), attribute(span, 'dibs.workflow.id')]),
    ).toEqual([
      [request, 'username:mira'],
      [request, expect.stringMatching(/^email:/)],
    ]);

    const [[users], [billing]] = [named(trace, 'create users'), named(trace, 'create billing')];
    expect([users, billing].map((span) => parentOf(parentOf(span)))).toEqual([request, request]);
    const header = ({ traceId, spanId }) => `00-${traceId}-${spanId}-01`;
    expect(JSON.parse(answer.body.refs.users)).toMatchObject({ traceparent: header(users), hasSdk: true });
    expect(calls).toContainEqual({ name: 'mira', traceparent: header(billing) });
  });

  test('writes that wait in line keep their own traces', async () => {
    const answers = await times(6, (n) => register(api, `racer${'x'.repeat(n)}`));
    const traceIds = answers.map(({ body }) => JSON.parse(body.refs.users).traceparent.split('-')[1]);
    expect(traceIds).toEqual(answers.map(({ traceId }) => traceId));
  });

  test('a refusal, its undo and a failed try are in their traces', async () => {
    const refused = await traceOf(await register(api, 'noor'), 'releaseKeys');
    expect(attribute(named(refused, 'create billing')[0], 'dibs.outcome')).toBe('refused');
    expect(named(refused, 'undo users')).toHaveLength(1);
    const retried = await traceOf(await register(api, 'lena'), 'commit');
    expect(named(retried, 'create billing').map(({ status }) => status.message)).toEqual([
      'The provisioner "billing" answered HTTP 500',
      undefined,
    ]);
  });

  test('no span holds a private key, an account id or data', async () => {
    await traceOf(await register(api, 'ada'), 'commit');
    await api.owner('email', 'ada@example.com');
    await api.get('/v1/accounts/id-ada');
    await api.get('/nowhere/id-ada', { traceparent: 'ada@example.com' });
    await until(() => named(spans, 'GET unmatched').length);
    expect(named(spans, 'GET /v1/accounts/:id')).toHaveLength(1);
    expect(JSON.stringify(spans)).not.toMatch(/example\.com|id-ada|axolotl/);
  });
});

describe('without an endpoint', () => {
  beforeAll(async () => (api = await home.serve()));
  afterAll(() => api.stop());

  test('the SDK is not loaded, and no trace is passed on', async () => {
    const { body } = await register(api, 'sasha');
    expect(JSON.parse(body.refs.users)).toEqual({ hasSdk: false, n: expect.any(Number) });
    expect(calls).toContainEqual({ name: 'sasha', traceparent: undefined });
  });

  test('the counters that alerts watch start at 0', async () => {
    expect((await api.get('/metrics')).body.split('\n')).toEqual(
      expect.arrayContaining([
        'dibs_compensations_total{reason="provision_failed"} 0',
        'dibs_mails_total{outcome="failed"} 0',
        'dibs_write_outcomes_total{outcome="service_unavailable"} 0',
        'dibs_links{provisioner="billing",state="missing"} 0',
      ]),
    );
  });
});
