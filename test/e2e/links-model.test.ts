// Random writes, beside systems that refuse or are down. Whatever happened, each system must end up as a simple model says.
import { randomUUID } from 'node:crypto';
import fc from 'fast-check';
import { startDibs } from '../support/dibs.ts';
import { startSystem } from '../support/system.ts';
import { until } from '../support/until.ts';

let dibs, systems;
beforeAll(async () => {
  const [users, billing, crm] = await Promise.all([
    startSystem({ refOf: ({ keys }) => `uid=${keys.username.value}` }),
    startSystem(),
    startSystem(),
  ]);
  systems = { users, billing, crm };
  const config = `export default {
    keys: { username: { kind: 'username', retain: '0s' } },
    provision: [
      ${users.entry('users')},
      ${billing.entry('billing', 'when: ({ data }) => data.pays')},
      ${crm.entry('crm', 'required: false, when: ({ data }) => data.n !== 0')},
    ],
    cleanup: { every: '100y' },
  }`;
  dibs = await startDibs({ config });
});
afterAll(() => Promise.all([dibs.close(), ...Object.values(systems).map((system) => system.close())]));

const BELONGS = { users: () => true, billing: ({ pays }) => pays, crm: ({ n }) => n !== 0 };

const steps = fc.array(
  fc.record({
    name: fc.constantFrom(
      ...'open change change change suspend reinstate closeLater closeLater elapse elapse close erase'.split(
        ' ',
      ),
    ),
    who: fc.constantFrom(0, 0, 1),
    data: fc.record({ pays: fc.boolean(), n: fc.nat(2) }),
    billingRefuses: fc.constantFrom(false, false, true),
    crmIsDown: fc.constantFrom(false, false, true),
  }),
  { minLength: 15, maxLength: 25 },
);

const seen = new Set();

/** Two people want one name. So `users` gives each the same ref in turn. */
async function play(sequence) {
  const username = `n${randomUUID().slice(0, 8)}`;
  const all = [];
  const latest = [];
  const PATIENT = { Prefer: 'wait=60' };

  for (const { name: drawn, who, data, billingRefuses, crmIsDown } of sequence) {
    // Most writes need an open account. So they go to whoever has the name, or else open one.
    const own = latest[who]?.state === 'erased' ? undefined : latest[who];
    const holder = all.find(({ state }) => state === 'open');
    const account = drawn === 'open' || drawn === 'erase' ? own : (holder ?? own);
    const name = holder || (own && drawn === 'erase') ? drawn : 'open';
    const path = `/v1/accounts/${account?.id ?? 'nobody'}`;
    const isOpen = account?.state === 'open';
    systems.crm.trouble = () => (crmIsDown ? 500 : undefined);
    // Only the saga's calls are refused. A refused sync would rightly wait for a person.
    systems.billing.trouble = async ({ action, operationId }) => {
      const refuses = billingRefuses && ['create', 'update'].includes(action);
      return refuses && (await dibs.sql('SELECT FROM operations WHERE id = $1', [operationId])).length
        ? 422
        : undefined;
    };

    /** The model takes `changes` if, and only if, it expects a success. */
    const expectOf = async (answering, status, changes, target = account) => {
      expect([name, (await answering).status]).toEqual([name, status]);
      seen.add(`${name} ${status}`);
      if (status < 300) Object.assign(target, changes);
    };
    const unlessRefused = ({ pays }, status) => (billingRefuses && pays ? 422 : status);
    const isTaken = all.some(({ state }) => state === 'open');
    const ifOpen = (status) => (isOpen ? status : 404);

    if (name === 'open' && !account) {
      const fresh = { id: randomUUID() };
      all.push(fresh);
      const answering = dibs.post('/v1/accounts', { id: fresh.id, keys: { username }, data }, PATIENT);
      await expectOf(
        answering,
        isTaken ? 409 : unlessRefused(data, 201),
        { state: 'open', data, suspended: false },
        fresh,
      );
      if (fresh.state) latest[who] = fresh;
    } else if (name === 'open') {
      const answering = dibs.post(`${path}/restore`, { keys: { username } }, PATIENT);
      await expectOf(answering, isTaken ? 409 : unlessRefused(account.data, 200), { state: 'open' });
    } else if (name === 'change') {
      await expectOf(dibs.patch(path, { data }, PATIENT), ifOpen(unlessRefused(data, 200)), { data });
    } else if (name === 'suspend') {
      await expectOf(dibs.post(`${path}/suspend`), ifOpen(200), {
        suspended: true,
        ...(!account?.suspended && { isDue: false }),
      });
    } else if (name === 'reinstate') {
      await expectOf(dibs.post(`${path}/reinstate`), ifOpen(200), { suspended: false, isDue: false });
    } else if (name === 'closeLater') {
      await expectOf(dibs.delete(`${path}?afterSeconds=3600`), ifOpen(204), { suspended: true, isDue: true });
    } else if (name === 'close') {
      await expectOf(dibs.delete(path, PATIENT), ifOpen(204), { state: 'closed', isDue: false });
    } else if (name === 'erase') {
      await expectOf(dibs.delete(`${path}?erase=true`, PATIENT), account ? 204 : 404, {
        state: 'erased',
        isDue: false,
      });
    } else {
      await dibs.sql('UPDATE accounts SET closes_at = now() WHERE closes_at IS NOT NULL AND id = ANY($1)', [
        all.map(({ id }) => id),
      ]);
      const { closures = 0 } = await dibs.temporal.workflow.execute('cleanUp', {
        taskQueue: 'dibs',
        workflowId: randomUUID(),
      });
      const due = all.filter(({ isDue }) => isDue);
      expect(closures).toBe(due.length);
      seen.add(`elapse ${closures}`);
      for (const one of due) Object.assign(one, { state: 'closed', isDue: false });
      await until(async () => (await dibs.all('/v1/operations?status=pending')).length === 0);
    }
  }
  for (const system of Object.values(systems)) system.mend();
  return all;
}

test('after any sequence of writes, refusals and outages, every system has what Dibs has', async () => {
  const accounts = [];
  const property = fc.asyncProperty(steps, async (sequence) => void accounts.push(...(await play(sequence))));
  await fc.assert(property, { seed: 3, numRuns: 7, endOnFailure: true });
  await until(async () => (await dibs.all('/v1/links')).every(({ state }) => state === 'in_step'));

  for (const account of accounts) {
    const { id, state, data, suspended } = account;
    const { refs = {} } = (await dibs.get(`/v1/accounts/${id}`)).body;
    for (const [name, system] of Object.entries(systems)) {
      const row = system.rowOf(account);
      const live = row?.closed ? undefined : row;
      const expected =
        state === 'open' && BELONGS[name](data) ? { data, suspended, ref: refs[name] } : undefined;
      expect({
        id,
        name,
        user: live && { data: live.data, suspended: live.suspended, ref: live.ref },
      }).toEqual({ id, name, user: expected });
      if (state !== 'open' && state !== 'closed')
        expect({ id, name, row }).toEqual({ id, name, row: undefined });
    }
  }
  const reached = [
    'open 201',
    'open 200',
    'open 422',
    'change 200',
    'change 422',
    'suspend 200',
    'reinstate 200',
    'elapse 1',
    'erase 204',
  ];
  expect([...seen]).toEqual(expect.arrayContaining(reached));
}, 240_000);
