// Between them, these take every workflow down each of its paths, and leave rows of every kind in every table.
import { until } from '../support/until.ts';

export const CONFIG = {
  keys: {
    email: { kind: 'email', upTo: 3 },
    username: { kind: 'username' },
    org: { sharesWith: 'username' },
    phone: { kind: 'phone', region: 'GB' },
    product: { kind: 'name', scoped: true, public: true },
    ticket: { kind: 'exact' },
    person: { kind: 'composite', parts: { name: 'name', born: 'exact' } },
  },
  provision: [
    { name: 'login', secrets: ['password'] },
    { name: 'billing', lookAgainAfter: '1s' },
  ],
  rules: [{ field: 'data.city', in: 'cities' }],
  signUp: { from: 'hello@example.com' },
  cleanup: { every: '50y' },
};

const both = (name) => ({ username: name, email: `${name}@example.com` });

const secrets = { password: 'a password' };

/** How the provisioners answer, unless a story says otherwise. */
export const agree = ({ action, account }) =>
  action === 'create'
    ? [200, { ref: `${account.id}, ${Object.keys(account.refs ?? {}).length + 1} of 2` }]
    : 204;

/** Both provisioners are at one address. Only the second hears of a new account that has a ref. */
const atSecond = (answer) => (call) => (call.action === 'create' && call.account.refs ? answer : agree(call));

/**
 * `write` sends a request that must get the given status, `check` a dry run, and `read` a GET. All are asked again of
 * every later release. `next` notes a request that only a later release is sent.
 */
export function stories({ home, dibs, impatient, provisioner, endpoint, mailbox, write, check, read, next }) {
  const create = (status, keys, rest) => write(status, 'post', '/v1/accounts', { keys, ...rest });
  const operation = async ({ id }) => (await dibs.get(`/v1/operations/${id}`)).body;
  const finished = (accepted) => until(async () => (await operation(accepted)).result);
  const runNow = (type) => home.temporal.workflow.execute(type, { taskQueue: 'dibs', workflowId: type });
  const failing = (action, status) =>
    (provisioner.answer = (call) => (call.action === action ? status : agree(call)));
  const explain = (type, value) => read(`/v1/keys?${new URLSearchParams({ type, value })}`);
  const linksAre = (state, { id }) =>
    until(async () => (await dibs.all(`/v1/links?accountId=${id}`)).every((link) => link.state === state));

  async function stuck(method, path, body, api = dibs) {
    const headers = { Prefer: 'wait=0' };
    const answer = await (body ? api[method](path, body, headers) : api[method](path, headers));
    await until(async () => (await operation(answer.body)).lastError);
    return answer.body;
  }

  async function recover(accepted) {
    await home.temporal.workflow.getHandle(accepted.workflowId).terminate();
    provisioner.answer = agree;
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
      await create(201, { ...keys, person }, { id: 'full/1', scope: 'shop', data, secrets });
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

    async 'had-several-emails'() {
      const email = ['one', 'two', 'three'].map((name) => `${name}@example.com`);
      const { id } = await create(201, { email, org: 'several' }, { verified: ['email'] });
      await write(200, 'patch', `/v1/accounts/${id}`, { keys: { email: [email[2], email[0]] } });
      check({ keys: { email: email[0], username: 'several' } });
      explain('email', email[1]);
    },

    async transferred() {
      const [from, to] = [await create(201, both('handed.over')), await create(201, { ticket: 'taker' })];
      await write(200, 'patch', `/v1/accounts/${from.id}`, { keys: { username: null }, retainSeconds: 600 });
      await write(200, 'patch', `/v1/accounts/${to.id}`, {
        keys: { org: 'handed.over' },
        override: ['retained'],
      });
      explain('username', 'handed.over');
    },

    async moved() {
      const { id } = await create(201, { product: 'Lamp' }, { scope: 'old shop' });
      await write(200, 'patch', `/v1/accounts/${id}`, { scope: 'new shop' });
      for (const scope of ['old shop', 'new shop']) check({ keys: { product: 'Lamp' }, scope });
    },

    async restored() {
      for (const [name, restore] of Object.entries({ restored: write, restorable: next })) {
        const { id } = await create(201, both(name));
        await write(204, 'delete', `/v1/accounts/${id}`);
        await restore(200, 'post', `/v1/accounts/${id}/restore`, {});
        explain('username', name);
      }
    },

    async 'kept-or-freed'() {
      const [kept, freed] = [await create(201, both('kept')), await create(201, both('freed'))];
      await write(204, 'delete', `/v1/accounts/${kept.id}?erase=true&keep=username`);
      await write(204, 'delete', `/v1/accounts/${freed.id}`);
      await write(204, 'delete', '/v1/retentions?type=username&value=freed');
      for (const name of ['kept', 'freed']) explain('username', name);
    },

    async 'went-undelivered'() {
      endpoint.answer = () => 500;
      await create(201, { ticket: 'undelivered' });
      const { id } = await until(async () =>
        (await dibs.all('/v1/webhooks')).find(({ lastError }) => lastError),
      );
      endpoint.reset();
      await dibs.post(`/v1/webhooks/${id}/resume`);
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

    async suspended() {
      const [suspended, leaving] = [await create(201, both('suspended')), await create(201, both('leaving'))];
      await write(200, 'post', `/v1/accounts/${suspended.id}/suspend`, { reason: 'Chargeback' });
      await write(204, 'delete', `/v1/accounts/${leaving.id}?erase=true&afterSeconds=2592000`);
      for (const account of [suspended, leaving]) {
        await linksAre('in_step', account);
        read(`/v1/links?accountId=${account.id}`);
        next(200, 'post', `/v1/accounts/${account.id}/reinstate`, {});
      }
    },

    async 'refused-a-sync'() {
      const account = await create(201, both('out.of.step'));
      failing('update', 422);
      await write(200, 'post', `/v1/accounts/${account.id}/suspend`, { reason: 'Chargeback' });
      await linksAre('refused', account);
      read(`/v1/links?accountId=${account.id}`);
    },

    async 'back-filled'() {
      const account = await create(201, both('back.filled'));
      await write(200, 'patch', `/v1/accounts/${account.id}`, { refs: { billing: null } });
      await home.sql(`DELETE FROM provisioner_links WHERE account_id = $1 AND provisioner = 'billing'`, [
        account.id,
      ]);
      for (const apply of [false, true]) {
        const { body } = await dibs.post('/v1/provisioners/billing/syncs', { apply, assumeAbsent: true });
        await until(async () => (await dibs.get(`/v1/syncs/${body.id}`)).body.status === 'finished');
        for (const part of ['', '/findings']) read(`/v1/syncs/${body.id}${part}`);
      }
      expect((await dibs.get(`/v1/accounts/${account.id}`)).body.refs).toHaveProperty('billing');
    },

    async 'refused-by-the-second'() {
      provisioner.answer = atSecond([
        422,
        { refusal: [{ field: 'keys.email', code: 'banned', message: 'No.' }] },
      ]);
      await create(422, both('half.made'));
    },

    async 'looked-again'() {
      provisioner.answer = atSecond(500);
      const accepted = await stuck('post', '/v1/accounts', { keys: both('unanswered') });
      await dibs.post(`/v1/operations/${accepted.id}/cancel`);
      await finished(accepted);
      expect(provisioner.actionsOf(accepted.id)).toEqual(['create', 'undo', 'undo', 'undo']);
    },

    async abandoned() {
      const { id } = await create(201, { ticket: 'never deleted' });
      provisioner.answer = () => 503;
      const all = [
        await stuck('post', '/v1/accounts', { keys: both('abandoned') }),
        await stuck('delete', `/v1/accounts/${id}`),
      ];
      for (const accepted of all) {
        await dibs.post(`/v1/operations/${accepted.id}/abandon`, { reason: 'It is gone for good' });
        await finished(accepted);
        const run = home.temporal.workflow.getHandle(accepted.workflowId);
        await until(async () => (await run.describe()).closeTime);
      }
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
      const [changing, closing, suspending] = [
        await create(201, { ticket: 'changing' }),
        await create(201, { ticket: 'closing' }),
        await create(201, { ticket: 'suspending' }),
      ];
      provisioner.answer = () => 503;
      await write(200, 'post', `/v1/accounts/${suspending.id}/suspend`, { reason: 'Chargeback' });
      await stuck('post', '/v1/accounts', { keys: both('creating'), secrets });
      await stuck('patch', `/v1/accounts/${changing.id}`, { keys: { username: 'changing' } });
      await stuck('delete', `/v1/accounts/${closing.id}`);
      check({ keys: both('creating') });
    },
  };
}
