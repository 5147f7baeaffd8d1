// Every kind of write. Each sets up a trial, and returns its `request`, with what that must come to: the `status`, the
// `events`, and the `keys` that are not free. It may add `finish`, which waits for what follows the answer, `lacking`, a
// system that rightly has no user, and `look`, which reads an effect that shows in no account, key, link or event.
import { otherCode } from '../../support/mailbox.ts';

const ONE = { name: 'owned' };
const BOTH = { name: 'owned', email: 'owned' };
const RENAMED = { name: 'retained', newName: 'owned' };
const CLOSED = { name: 'retained' };
const RESERVED = { name: 'reserved' };
const BILLED = { data: { billing: true } };
const EVERYWHERE = { data: { billing: true, crm: true } };
const REFUSED = { data: { billing: true, refusedBy: 'billing' } };
const SLOW = { data: { slow: true } };
const HOUR = 3600;

const write = (request, status, events, keys, more) => ({ request, status, events, keys, ...more });
const keysOf = (t) => ({ username: t.name, email: t.email });
const create = (t, rest) => ['post', '/v1/accounts', { id: t.id, keys: keysOf(t), ...rest }];
const rename = (t, rest) => ['patch', t.path, { keys: { username: t.newName }, ...rest }];
const reserve = (t, keys = { username: t.name }) => ['post', '/v1/reservations', { keys }];
const findEvent = async (t, wanted) => (await t.events()).find(({ type }) => type === wanted);
const read = async (t, path) => (await t.rig.dibs.get(path)).body;

async function mailCode(t, route) {
  const { id } = await t.given('post', route, { keys: keysOf(t) });
  return { path: `${route}/${id}`, code: (await t.rig.mailbox.next(t.email)).code };
}

const verifying = (kind, route) => ({
  [`start of a ${kind}`](t) {
    const finish = () => t.rig.mailbox.next(t.email);
    return write(['post', route, { keys: keysOf(t) }], 201, ['reservation.created'], RESERVED, { finish });
  },
  async [`confirmation of a ${kind}`](t) {
    const { path, code } = await mailCode(t, route);
    return write(['post', `${path}/confirm`, { code }], 201, ['account.created'], BOTH);
  },
  async [`withdrawal of a ${kind}`](t) {
    return write(['delete', (await mailCode(t, route)).path], 204, ['reservation.released'], {});
  },
});

/** Cancels or abandons a write that hangs, which then gets the status `ends`. */
async function giveUp(t, how, request, ends) {
  const { id, answer } = await t.stuck(...request);
  const look = async () => (await read(t, `/v1/operations/${id}`)).step === 'provision';
  const finish = async () => expect((await answer).status).toBe(ends);
  return [['post', `/v1/operations/${id}/${how}`, { reason: 'Down' }], { look, finish, isOperation: true }];
}

async function duplicate(t) {
  await t.register({ id: t.otherId, keys: { email: `${t.tag}@gmail.com` } });
  await t.register({ keys: { username: t.name, email: `${t.tag}+alias@gmail.com` } });
  await t.rig.schedule('dibs.duplicates', () => findEvent(t, 'duplicate.marked'));
  return `/v1/duplicates/${(await findEvent(t, 'duplicate.marked')).data.duplicateId}`;
}

async function loseUser(t) {
  await t.register();
  t.users.login.clear();
}

const listed = (t) => ({ look: async () => (await read(t, `/v1/lists/${t.tag}/entries`)).items });

export const WRITES = {
  // These three come first, since they wait longest for a link's turn to run out.
  async cancel(t) {
    const [request, more] = await giveUp(t, 'cancel', create(t, SLOW), 424);
    return write(request, 202, ['operation.failed'], {}, more);
  },

  async 'abandon a create'(t) {
    const [request, more] = await giveUp(t, 'abandon', create(t, SLOW), 424);
    return write(request, 202, ['operation.failed', 'operation.abandoned'], {}, more);
  },

  async 'abandon a closure'(t) {
    await t.register(SLOW);
    const [request, more] = await giveUp(t, 'abandon', ['delete', t.path], 204);
    return write(request, 202, ['operation.abandoned'], CLOSED, more);
  },

  'create with one key': (t) =>
    write(create(t, { keys: { username: t.name } }), 201, ['account.created'], ONE),

  'create with two keys and three systems': (t) =>
    write(create(t, EVERYWHERE), 201, ['account.created'], BOTH),

  'create that is refused and undone': (t) => write(create(t, REFUSED), 422, ['operation.failed'], {}),

  async 'create from a reservation'(t) {
    const { id } = await t.given(...reserve(t));
    return write(create(t, { keys: { username: t.name }, reservation: id }), 201, ['account.created'], ONE);
  },

  async change(t) {
    await t.register({ data: { crm: true } });
    return write(rename(t), 200, ['account.updated'], RENAMED);
  },

  async 'change that is refused and undone'(t) {
    await t.register(BILLED);
    return write(rename(t, REFUSED), 422, ['operation.failed'], ONE);
  },

  async 'change that joins one system and leaves another'(t) {
    await t.register({ data: { crm: true } });
    return write(['patch', t.path, BILLED], 200, ['account.updated'], ONE);
  },

  async 'change that finds a user missing'(t) {
    await loseUser(t);
    return write(rename(t), 200, ['link.missing', 'account.updated'], RENAMED, { lacking: 'login' });
  },

  async transfer(t) {
    await t.register({ id: t.otherId, keys: { username: t.newName } });
    await t.given('delete', `/v1/accounts/${t.otherId}`);
    await t.register();
    return write(rename(t, { override: ['retained'] }), 200, ['retention.ended', 'account.updated'], RENAMED);
  },

  async close(t) {
    await t.register({ keys: keysOf(t), ...BILLED });
    return write(['delete', t.path], 204, ['account.closed'], CLOSED);
  },

  async erase(t) {
    await t.register();
    return write(['delete', `${t.path}?erase=true`], 204, ['account.closed', 'account.erased'], {});
  },

  async restore(t) {
    await t.register();
    await t.given('delete', t.path);
    return write(['post', `${t.path}/restore`, {}], 200, ['account.restored'], ONE);
  },

  async 'end of a retention'(t) {
    await t.register();
    await t.given('delete', t.path);
    return write(['delete', `/v1/retentions?type=username&value=${t.name}`], 204, ['retention.ended'], {});
  },

  async suspend(t) {
    await t.register(BILLED);
    return write(['post', `${t.path}/suspend`, {}], 200, ['account.suspended'], ONE);
  },

  async reinstate(t) {
    await t.register();
    await t.given('delete', `${t.path}?afterSeconds=${HOUR}`);
    return write(['post', `${t.path}/reinstate`, {}], 200, ['account.reinstated'], ONE);
  },

  // The account is suspended already, so that no sync races with the closure.
  async 'grace period and its end'(t) {
    await t.register();
    await t.given('post', `${t.path}/suspend`, {});
    const finish = () => t.rig.schedule('dibs.cleanup', () => findEvent(t, 'account.closed'));
    const events = ['account.suspended', 'account.closed'];
    return write(['delete', `${t.path}?afterSeconds=1`], 204, events, CLOSED, { finish });
  },

  async 'sync of a link that creates its user again'(t) {
    await loseUser(t);
    return write(['post', `${t.path}/links/login/sync`, { recreate: true }], 202, [], ONE);
  },

  async 'dismissal of a link'(t) {
    await t.register({ data: { crm: true, refusedBy: 'crm' } });
    return write(['delete', `${t.path}/links/crm`], 204, ['link.dismissed'], ONE, { lacking: 'crm' });
  },

  reserve: (t) =>
    write(reserve(t, keysOf(t)), 201, ['reservation.created'], { name: 'reserved', email: 'reserved' }),

  async 'extension of a reservation'(t) {
    const { id, expiresAt } = await t.given(...reserve(t));
    const look = async () => (await read(t, `/v1/reservations/${id}`)).expiresAt > expiresAt;
    return write(['patch', `/v1/reservations/${id}`, { ttlSeconds: HOUR }], 200, [], RESERVED, { look });
  },

  async 'release of a reservation'(t) {
    const { id } = await t.given(...reserve(t));
    return write(['delete', `/v1/reservations/${id}`], 204, ['reservation.released'], {});
  },

  ...verifying('verification', '/v1/verifications'),
  ...verifying('sign-up', '/public/sign-ups'),

  // Its answer says how many tries are left.
  async 'wrong code'(t) {
    const { path, code } = await mailCode(t, '/v1/verifications');
    return write(['post', `${path}/confirm`, { code: otherCode(code) }], 422, [], RESERVED);
  },

  async 'keeping a duplicate'(t) {
    return write(['post', `${await duplicate(t)}/keep`], 204, ['duplicate.kept'], ONE);
  },

  async 'discarding a duplicate'(t) {
    const events = ['account.closed', 'duplicate.discarded'];
    return write(['post', `${await duplicate(t)}/discard`], 204, events, CLOSED);
  },

  'adding to a list': (t) => write(['put', `/v1/lists/${t.tag}/entries/one`], 204, [], {}, listed(t)),

  'adding many to a list': (t) =>
    write(['post', `/v1/lists/${t.tag}/entries`, { values: ['one', 'two'] }], 204, [], {}, listed(t)),

  async 'removing from a list'(t) {
    await t.given('put', `/v1/lists/${t.tag}/entries/one`);
    return write(['delete', `/v1/lists/${t.tag}/entries/one`], 204, [], {}, listed(t));
  },
};
