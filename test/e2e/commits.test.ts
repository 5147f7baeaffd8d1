import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { createHome } from '../support/dibs.ts';

/** Stands between Dibs and PostgreSQL, and can cut the connection at the COMMIT that records the next write. */
async function startCutter(databaseUrl) {
  const url = new URL(databaseUrl);
  const target = { host: url.hostname, port: Number(url.port) };
  const sockets = new Set();
  const cutter = { cut: undefined, staysDown: false, isDown: false };

  const server = createServer((client) => {
    if (cutter.isDown) return client.destroy();
    const postgres = connect(target);
    const inserts = [];
    let isRecording, isCommitting;
    const hangUp = () => {
      cutter.cut = undefined;
      cutter.isDown = cutter.staysDown;
      for (const socket of cutter.isDown ? sockets : [client]) socket.destroy();
    };
    client.on('data', (bytes) => {
      // A prepared statement's text is sent once, and from then on only its name.
      const [, name] = /(dibs_\d+\0)INSERT INTO operations/.exec(bytes.toString('latin1')) ?? [];
      if (name) inserts.push(name);
      isRecording ||= cutter.cut && inserts.some((insert) => bytes.includes(insert));
      isCommitting = isRecording && bytes.includes('COMMIT\0');
      if (isCommitting && cutter.cut === 'before') hangUp();
      else postgres.write(bytes);
    });
    postgres.on('data', (bytes) => (isCommitting ? hangUp() : client.write(bytes)));
    for (const [one, other] of [
      [client, postgres],
      [postgres, client],
    ]) {
      sockets.add(one.on('error', () => undefined).on('close', () => other.destroy()));
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  url.port = String(server.address().port);
  return Object.assign(cutter, { url: url.href, close: () => server.close() });
}

let home, cutter, dibs;
beforeAll(async () => {
  home = await createHome();
  cutter = await startCutter(home.databaseUrl);
  dibs = await home.serve('all', { DATABASE_URL: cutter.url });
});
afterAll(async () => {
  await home.close();
  cutter.close();
});

async function releaseWith(fault, username, headers) {
  const path = `/v1/reservations/${(await dibs.reserve({ username })).id}`;
  Object.assign(cutter, fault);
  const answer = await dibs.delete(path, headers);
  expect(cutter.cut).toBeUndefined();
  Object.assign(cutter, { staysDown: false, isDown: false });
  return { answer, path };
}

describe('a write of one transaction whose COMMIT goes unanswered', () => {
  test('is a success if it committed', async () => {
    const { answer, path } = await releaseWith({ cut: 'after' }, 'committed');
    expect([answer.status, (await dibs.get(path)).status]).toEqual([204, 404]);
  });

  test('is an error if it did not, and can be repeated', async () => {
    const key = { 'Idempotency-Key': 'interrupted' };
    const { answer, path } = await releaseWith({ cut: 'before' }, 'interrupted', key);
    expect([answer.status, (await dibs.get(path)).status]).toEqual([503, 200]);
    expect((await dibs.delete(path, key)).status).toBe(204);
  });

  test('is a 202 while Dibs cannot tell', async () => {
    const { answer } = await releaseWith({ cut: 'after', staysDown: true }, 'doubtful', { Prefer: 'wait=1' });
    expect(answer).toMatchObject({ status: 202, body: { status: 'pending' } });
    expect((await dibs.get(answer.headers.location)).body.result.status).toBe(204);
  });
});

test.each(['before', 'after'])(
  'an operation cut off %s the COMMIT of its record fails, and can be repeated at once',
  async (cut) => {
    const create = () =>
      dibs.post(
        '/v1/accounts',
        { id: cut, keys: { username: `cut.${cut}` } },
        { 'Idempotency-Key': cut, Prefer: 'wait=30' },
      );
    cutter.cut = cut;
    expect((await create()).status).toBe(503);
    expect(await dibs.all('/v1/operations?status=pending')).toEqual([]);
    expect((await create()).status).toBe(201);
  },
);
