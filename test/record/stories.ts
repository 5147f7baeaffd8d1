// Between them, these take every workflow down each of its paths, and leave rows of every kind in every table.
import { until } from '../support/until.ts';

export const CONFIG = {
  keys: {
    email: { kind: 'email' },
    username: { kind: 'username' },
    phone: { kind: 'phone', region: 'GB' },
    product: { kind: 'name', scoped: true, public: true },
    ticket: { kind: 'exact' },
    person: { kind: 'composite', parts: { name: 'name', born: 'exact' } },
  },
  rules: [{ field: 'data.city', in: 'cities' }],
  signUp: { from: 'hello@example.com' },
  cleanup: { every: '50y' },
};

const both = (name) => ({ username: name, email: `${name}@example.com` });

/**
 * `write` sends a request that must get the given status, and `check` a dry run. Both are asked again of every later
 * release. `next` notes a request that only a later release is sent.
 */
export function stories({ home, dibs, impatient, provisioner, mailbox, write, check, next }) {
  const create = (status, keys, rest) => write(status, 'post', '/v1/accounts', { keys, ...rest });
  const operation = async ({ id }) => (await dibs.get(`/v1/operations/${id}`)).body;
  const finished = (accepted) => until(async () => (await operation(accepted)).result);
  const runNow = (type) => home.temporal.workflow.execute(type, { taskQueue: 'dibs', workflowId: type });
  const failing = (action, status) =>
    (provisioner.answer = (call) => (call.action === action ? status : 204));

  async function stuck(method, path, body, api = dibs) {
    const headers = { Prefer: 'wait=0' };
    const answer = await (body ? api[method](path, body, headers) : api[method](path, headers));
    await until(async () => (await operation(answer.body)).lastError);
    return answer.body;
  }

  async function recover(accepted) {
    await home.temporal.workflow.getHandle(accepted.workflowId).terminate();
    provisioner.reset();
    await home.sql(`UPDATE operations SET checked_at = checked_at - interval '1m'`);
    await runNow('cleanUp');
    await finished(accepted);
  }

  return {
    async created() {
      await write(204, 'put', '/v1/lists/cities/entries/Z%C3%BCrich');
      const keys = { ...both('Zoë'), phone: '020 7946 0018', product: 'Café Table', ticket: "A'1\\" };
      const data = { city: 'Zürich', z: [1.5, null, { '"': '😀' }], a: true };
      const person = { name: 'Zoë Ødegård', born: '1990-01-02' };
      await create(201, { ...keys, person }, { id: 'full/1', scope: 'shop', data });
      check({ keys: { ...keys, person }, scope: 'shop' });
      check({ keys: { product: 'Café Table' }, scope: 'other shop', data: { city: 'Bern' } });
    },

    async changed() {
      const { id } = await create(201, { username: 'earlier' });
      await write(200, 'patch', `/v1/accounts/${id}`, { keys: both('later') });
      check({ keys: { username: 'earlier' } });
      check({ keys: { username: '1ater' } });
      next(200, 'patch', `/v1/accounts/${id}`, { keys: { username: 'earlier' } });
    },

    async closed() {
      await write(204, 'delete', `/v1/accounts/${(await create(201, both('closed'))).id}`);
      await write(204, 'delete', `/v1/accounts/${(await create(201, both('erased'))).id}?erase=true`);
      for (const name of ['closed', 'erased']) check({ keys: both(name) });
    },

    async reserved() {
      const { id } = await write(201, 'post', '/v1/reservations', { keys: both('booked') });
      check({ keys: both('booked') });
      next(201, 'post', '/v1/accounts', { keys: both('booked'), reservation: id });
    },

    async verified() {
      for (const [name, confirm] of Object.entries({ confirmed: write, unconfirmed: next })) {
        const { id } = await write(201, 'post', '/v1/verifications', { keys: both(name) });
        const { code } = await mailbox.next(both(name).email);
        await confirm(201, 'post', `/v1/verifications/${id}/confirm`, { code });
      }
      await dibs.post('/public/checks', { keys: { username: 'counted' } });
    },

    async scanned() {
      for (const email of ['kept@', 'k.ept@', 'open@', 'o.pen@'])
        await create(201, { email: `${email}gmail.com` });
      await runNow('scanForDuplicates');
      const [kept, open] = await dibs.all('/v1/duplicates');
      await write(204, 'post', `/v1/duplicates/${kept.id}/keep`);
      next(204, 'post', `/v1/duplicates/${open.id}/discard`);
    },

    async refused() {
      const { id } = await create(201, { username: 'unchanged' });
      provisioner.answer = ({ action }) => (action === 'undo' ? 204 : 422);
      await create(422, both('refused'));
      await write(422, 'patch', `/v1/accounts/${id}`, { keys: both('refused') });
    },

    async cancelled() {
      failing('create', 503);
      const accepted = await stuck('post', '/v1/accounts', { keys: both('cancelled') });
      await dibs.post(`/v1/operations/${accepted.id}/cancel`);
      await finished(accepted);
    },

    async 'given-up'() {
      failing('create', 503);
      await finished(await stuck('post', '/v1/accounts', { keys: both('given.up') }, impatient));
    },

    async 'waited-for-a-rival'() {
      const rival = await home.temporal.workflow.start('rival', {
        taskQueue: 'none',
        workflowId: 'username:busy',
      });
      const body = { keys: { product: 'Chair', username: 'busy' }, scope: 'shop' };
      for (const path of ['/v1/accounts', '/v1/reservations']) {
        expect((await dibs.post(path, body, { Prefer: 'wait=60' })).status).toBe(409);
      }
      await rival.terminate();
    },

    async 'outlasted-the-database'() {
      await home.sql(`ALTER TABLE claims ADD CONSTRAINT fault CHECK (type <> 'email') NOT VALID`);
      const accepted = await stuck('post', '/v1/accounts', { keys: both('delayed') });
      const run = home.temporal.workflow.getHandle(accepted.workflowId);
      await until(async () => (await run.describe()).raw.pendingActivities[0].lastFailure);
      await home.sql('ALTER TABLE claims DROP CONSTRAINT fault');
      await finished(accepted);
    },

    async 'recovered-back'() {
      failing('create', 503);
      await recover(await stuck('post', '/v1/accounts', { keys: both('terminated') }));
    },

    async 'recovered-forward'() {
      const { id } = await create(201, { ticket: 'half closed' });
      failing('delete', 503);
      await recover(await stuck('delete', `/v1/accounts/${id}`));
    },

    /** It comes last, and leaves its operations unfinished. */
    async 'in-flight'() {
      const [changing, closing] = [
        await create(201, { ticket: 'changing' }),
        await create(201, { ticket: 'closing' }),
      ];
      provisioner.answer = () => 503;
      await stuck('post', '/v1/accounts', { keys: both('creating') });
      await stuck('patch', `/v1/accounts/${changing.id}`, { keys: { username: 'changing' } });
      await stuck('delete', `/v1/accounts/${closing.id}`);
      check({ keys: both('creating') });
    },
  };
}
