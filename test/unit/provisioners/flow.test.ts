// Flow control against simulated systems, on a simulated clock.
import { jest } from '@jest/globals';
import { Gateway } from '../../../libs/provisioners/gateway.ts';
import { CallFault, NoEffect, NotReached } from '../../../libs/provisioners/provisioner.ts';
import { inTime } from '../../../libs/telemetry/patience.ts';

beforeEach(() => void jest.useFakeTimers({ now: 0 }));
afterEach(() => void jest.useRealTimers());

const DONE = { kind: 'done' };
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const pass = (seconds) => jest.advanceTimersByTimeAsync(seconds * 1000);
const range = (count) => Array.from({ length: count }, (_, index) => index);
const callOf = (id) => ({ action: 'create', operationId: String(id) });

/** `answer` serves each call, and goes on when its caller has left. `write` retries as a saga's step does. */
function simulate(answer, { workers = 1, ...options } = {}) {
  const world = { calls: [], finished: new Map() };
  const send = (call, signal) => (world.calls.push(Date.now()), inTime(signal, () => answer(call)));
  const entry = { name: 'it', timeout: 10_000, concurrency: 100, ...options };
  world.gateways = range(workers).map(() => new Gateway(entry, { send }));
  world.write = async (id) => {
    for (let attempt = 0; !world.finished.has(id); attempt++) {
      const wish = { rank: attempt > 0 ? 'retry' : 'first try', patienceMs: 30_000 };
      await world.gateways[(id + attempt) % workers]
        .inLine(wish, (place) => place.send(callOf(id)))
        .then(
          () => world.finished.set(id, Date.now()),
          () => sleep(Math.min(500 * 2 ** attempt, 20_000)),
        );
    }
  };
  world.writeMany = (count, everyMs = 20) =>
    range(count).forEach((id) => void sleep(id * everyMs).then(() => world.write(id)));
  world.lastAt = () => Math.max(...world.finished.values()) / 1000;
  return world;
}

function serial(ms) {
  let freeAt = 0;
  return () => sleep((freeAt = Math.max(freeAt, Date.now()) + ms) - Date.now()).then(() => DONE);
}

const OUTAGES = {
  refuses: () => Promise.reject(new NotReached('It did not answer')),
  hangs: () => new Promise(() => undefined),
  throws: () => Promise.reject(new Error('bug')),
};

describe.each([1, 2, 4])('with %d workers', (workers) => {
  test.each(Object.keys(OUTAGES))(
    'a system that %s is only probed, and then works at its own pace',
    async (kind) => {
      const work = serial(200);
      const world = simulate(() => (Date.now() < 120_000 ? OUTAGES[kind]() : work()), { workers });
      world.writeMany(600);
      await pass(120 + 180);
      expect(world.calls.filter((at) => at > 60_000 && at < 120_000).length).toBeLessThanOrEqual(
        13 * workers,
      );
      expect(world.finished.size).toBe(600);
    },
  );

  test('a rush on a slow system that was never down is worked off too', async () => {
    const world = simulate(serial(1000), { workers });
    world.writeMany(300);
    // Each worker sends 32 calls before the first one times out, and the system works those off in vain.
    await pass(1.5 * (300 + 32 * workers));
    expect(world.finished.size).toBe(300);
  });
});

test('a system that is slow but wide gets its width back after an outage', async () => {
  const world = simulate(() => (Date.now() < 60_000 ? OUTAGES.refuses() : sleep(7000).then(() => DONE)));
  world.writeMany(600);
  await pass(60 + 120);
  expect(world.finished.size).toBe(600);
});

test('Retry-After holds back every call, and those that are turned away say why', async () => {
  const busy = new NoEffect('It answered HTTP 429', { status: 429, retryAfterMs: 60_000 });
  const world = simulate(() => (Date.now() === 0 ? Promise.reject(busy) : DONE));
  world.writeMany(50);
  await pass(30);
  await expect(world.gateways[0].send(callOf('sync'))).rejects.toThrow('It answered HTTP 429');
  await pass(29);
  expect(world.calls).toEqual([0]);
  await pass(21);
  expect(world.finished.size).toBe(50);
});

test.each([500, 503])(
  'many calls that keep failing with %d do not keep a new one waiting for long',
  async (status) => {
    const world = simulate(({ operationId }) =>
      Number(operationId) < 60 ? Promise.reject(new CallFault('No', { status })) : DONE,
    );
    world.writeMany(60);
    for (const id of [100, 101, 102]) {
      await pass(47);
      void world.write(id);
      await pass(5.1);
      expect(world.finished.has(id)).toBe(true);
    }
  },
);

test('one call that keeps hanging delays no other', async () => {
  const world = simulate(({ operationId }) => (operationId === '0' ? OUTAGES.hangs() : DONE));
  void world.write(0);
  await pass(300);
  for (const id of range(40)) await world.write(id + 1).then(() => pass(1));
  expect([world.finished.size, world.lastAt()]).toEqual([40, 339]);
});

test('the wait in line is no part of the timeout, and live calls go before a back-fill', async () => {
  const order = [];
  const world = simulate(({ operationId }) => (order.push(operationId), sleep(800).then(() => DONE)), {
    concurrency: 1,
    timeout: 1000,
  });
  const [gateway] = world.gateways;
  const sent = [
    gateway.send(callOf('bulk 1'), { bulk: true }),
    gateway.send(callOf('bulk 2'), { bulk: true }),
    world.write(7),
    gateway.send(callOf('suspension')),
  ];
  await pass(4);
  await Promise.all(sent);
  expect(order).toEqual(['bulk 1', 'suspension', '7', 'bulk 2']);
});

test('a call that gets no place was never sent, and leaves the line', async () => {
  const world = simulate(() => sleep(9000).then(() => DONE), { concurrency: 1 });
  const [gateway] = world.gateways;
  const cancel = new AbortController();
  void world.write(0);
  const waits = [
    gateway.send(callOf(1)),
    gateway.inLine({ rank: 'retry', patienceMs: 30_000, signal: cancel.signal }, (place) =>
      place.send(callOf(2)),
    ),
  ];
  const errors = Promise.all(waits.map((wait) => wait.catch((error) => error)));
  cancel.abort();
  await pass(20);
  expect([await errors, world.calls.length]).toEqual([[expect.any(NotReached), expect.any(NotReached)], 1]);
});

test('an update with nothing to write is left out while the system is down', async () => {
  const send = jest.fn(OUTAGES.refuses);
  const gateway = new Gateway(
    { name: 'it', timeout: 10_000, concurrency: 100 },
    { send, onlyLooks: ({ action }) => action === 'update' },
  );
  await Promise.allSettled(range(5).map((id) => gateway.send(callOf(id))));
  expect([await gateway.send({ action: 'update' }), send.mock.calls.length]).toEqual([DONE, 5]);
});
