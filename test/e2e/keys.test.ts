import { startDibs } from '../support/dibs.ts';
import { errorsOf, tally, times } from '../support/http.ts';
import { startMailbox } from '../support/mailbox.ts';
import { startReceiver } from '../support/receiver.ts';

let dibs, mailbox, provisioner;
beforeAll(async () => {
  [mailbox, provisioner] = await Promise.all([startMailbox(), startReceiver()]);
  const keys = {
    email: { kind: 'email', upTo: 3 },
    username: { kind: 'username', retainLatest: 1 },
    org: { sharesWith: 'username' },
    seat: { kind: 'name', scoped: true, upTo: 2, retain: '1h' },
    title: { kind: 'name' },
  };
  const rules = [
    { field: 'keys.username', notIn: 'banned' },
    { field: 'keys.email.domain', notIn: 'disposable' },
  ];
  const config = {
    keys,
    rules,
    verification: { from: 'hello@example.com' },
    provision: provisioner.endpoint,
  };
  dibs = await startDibs({ config, env: { SMTP_URL: mailbox.url } });
});
beforeEach(() => void provisioner.reset());
afterAll(() => Promise.all([dibs.close(), mailbox.close(), provisioner.close()]));

const create = (keys, rest) => dibs.post('/v1/accounts', { keys, ...rest });
const change = ({ id }, keys, rest) => dibs.patch(`/v1/accounts/${id}`, { keys, ...rest });
const close = ({ id }, query = '') => dibs.delete(`/v1/accounts/${id}${query}`);
const restore = ({ id }, body) => dibs.post(`/v1/accounts/${id}/restore`, body);
const read = async ({ id }) => (await dibs.get(`/v1/accounts/${id}`)).body;
const queryOf = (type, value, scope) => new URLSearchParams({ type, value, ...(scope && { scope }) });
const explain = async (...key) => (await dibs.get(`/v1/keys?${queryOf(...key)}`)).body;
const eventsOf = ({ id }) => dibs.all(`/v1/events?accountId=${id}`);
const mail = (name) => `${name}@example.com`;
/** An account's addresses in order, with a tick on each that is verified. */
const emailsOf = ({ keys: { email } }) =>
  [email, ...(email.others ?? [])].map((key) => key.normalized.split('@')[0] + (key.verified ? '✓' : ''));

describe('a shared set', () => {
  test('has one owner for a name, under either type, and one set of rules', async () => {
    const user = await dibs.register({ username: 'pool' });
    await dibs.put('/v1/lists/banned/entries/outlaw');
    const answers = await Promise.all(['Pool', 'poo1', 'admin', 'outlaw'].map((org) => create({ org })));
    expect(answers.flatMap(errorsOf)).toEqual([
      'keys.org taken',
      'keys.org similar',
      'keys.org not_allowed',
      'keys.org not_allowed',
    ]);
    expect((await dibs.owner('org', 'pool')).id).toBe(user.id);
    expect(await explain('org', 'pool')).toMatchObject({ type: 'username', state: 'owned' });
  });

  test('has one winner when users and organisations race', async () => {
    const answers = await times(12, (index) => create({ [index % 2 ? 'org' : 'username']: 'contested' }));
    expect(tally(answers)).toEqual({ 201: 1, 409: 11 });
  });

  test('lets one account hold a name under each type, and swap them, but not one name under both', async () => {
    const account = await dibs.register({ username: 'person', org: 'company' });
    expect(errorsOf(await change(account, { org: 'person' }))).toEqual(['keys.org taken']);
    expect(errorsOf(await create({ username: 'twice', org: 'TWICE' }))).toEqual(['keys.username invalid']);
    const swapped = (await change(account, { username: 'company', org: 'person' })).body;
    expect(await read(account)).toEqual(swapped);
    expect(await explain('username', 'person')).toMatchObject({ type: 'org', state: 'owned', history: [] });
  });

  test('is suggested at start for types of one kind that have none', () => {
    expect(dibs.output.stdout).toMatch(/"types":\["seat","title"\].*sharesWith/);
    expect(dibs.output.stdout).not.toMatch(/"types":\[[^\]]*username/);
  });
});

describe('several keys of a type', () => {
  test('keep their own verification when the primary changes', async () => {
    const account = await dibs.register({ email: mail('one') }, { verified: ['email'] });
    expect(emailsOf((await change(account, { email: ['one', 'two', 'three'].map(mail) })).body)).toEqual([
      'one✓',
      'two',
      'three',
    ]);

    const start = (name) =>
      dibs.post('/v1/verifications', { accountId: account.id, keys: { email: mail(name) } });
    const confirm = async (name, { body }) =>
      (
        await dibs.post(`/v1/verifications/${body.id}/confirm`, {
          code: (await mailbox.next(mail(name))).code,
        })
      ).body;
    const [second, third] = [await start('two'), await start('three')];
    expect(emailsOf(await confirm('three', third))).toEqual(['one✓', 'two', 'three✓']);

    const reordered = (await change(account, { email: ['three', 'two', 'one'].map(mail) })).body;
    expect(emailsOf(reordered)).toEqual(['three✓', 'two', 'one✓']);
    expect(await read(account)).toEqual(reordered);
    expect(provisioner.calls.at(-1).account).toEqual(reordered);
    expect((await eventsOf(account)).at(-1).data.keyTypes).toEqual(['email']);
    expect(emailsOf(await confirm('two', second))).toEqual(['three✓', 'two✓', 'one✓']);

    // One value replaces the primary.
    expect(emailsOf((await change(account, { email: mail('four') })).body)).toEqual(['four', 'two✓', 'one✓']);
    expect(emailsOf((await change(account, { email: mail('one') })).body)).toEqual(['one✓', 'two✓']);
    expect(await dibs.isFree({ email: ['three', 'four'].map(mail) })).toBe(true);
    expect((await dibs.owner('email', mail('TWO'))).id).toBe(account.id);
  });

  test('are taken all or none, in any order without deadlock, and are all erased', async () => {
    const names = ['left', 'middle', 'right'].map(mail);
    const answers = await times(6, (index) => create({ email: index % 2 ? names : names.toReversed() }));
    expect(tally(answers)).toEqual({ 201: 1, 409: 5 });
    expect(errorsOf(await create({ email: [mail('spare'), mail('middle')] }))).toEqual(['keys.email taken']);
    expect(await dibs.isFree({ email: mail('spare') })).toBe(true);

    await close(answers.find(({ status }) => status === 201).body, '?erase=true');
    expect(await dibs.rowsWith(/(left|middle|right)@/)).toEqual([]);
  });

  test.each([
    ['too many', { email: ['a', 'b', 'c', 'd'].map(mail) }, 'keys.email invalid'],
    ['several of a type that has one', { username: ['first', 'second'] }, 'keys.username invalid'],
    ['one twice', { email: [mail('a'), mail('A')] }, 'keys.email invalid'],
    ['none', { email: [] }, 'keys invalid'],
    ['a further one that breaks a rule', { email: [mail('a'), 'a@trash.example'] }, 'keys.email not_allowed'],
  ])('refuse %s', async (_, keys, error) => {
    await dibs.put('/v1/lists/disposable/entries/trash.example');
    expect(errorsOf(await create(keys))).toEqual([error]);
  });

  test('only a key that is given can be vouched for', async () => {
    expect(errorsOf(await create({ username: 'voucher' }, { verified: ['email'] }))).toEqual([
      'verified invalid',
    ]);
  });
});

describe('support', () => {
  test('moves a key that is not retained by default, with no stranger in between', async () => {
    const from = await dibs.register({ username: 'giver', email: mail('moving') });
    const to = await dibs.register({ username: 'receiver' });
    const stranger = () => create({ email: mail('moving') });
    const [, ...early] = await Promise.all([
      change(from, { email: null }, { retainSeconds: 60 }),
      stranger(),
      stranger(),
    ]);
    expect(errorsOf(await change(to, { email: mail('moving') }))).toEqual(['keys.email retained']);

    provisioner.answer = ({ action }) => (action === 'update' ? 422 : 204);
    expect((await change(to, { email: mail('moving') }, { override: ['retained'] })).status).toBe(422);
    expect(await explain('email', mail('moving'))).toMatchObject({ state: 'retained', accountId: from.id });

    provisioner.reset();
    const [taken, ...late] = await Promise.all([
      change(to, { email: mail('moving') }, { override: ['retained'] }),
      stranger(),
    ]);
    expect([taken.status, tally([...early, ...late])]).toEqual([200, { 409: 3 }]);
    expect((await eventsOf(to)).at(-1).data.override).toEqual(['retained']);
    expect((await explain('email', mail('moving'))).history).toMatchObject([{ accountId: from.id }]);
  });

  test('merges two accounts', async () => {
    const emails = ['m1', 'm2', 'm3'].map(mail);
    const [old, kept] = [await dibs.register({ email: emails }), await dibs.register({ username: 'merged' })];
    await close(old, '?retainSeconds=60');
    for (const email of emails) expect(await dibs.isFree({ email })).toBe(false);
    expect(emailsOf((await change(kept, { email: emails }, { override: ['retained'] })).body)).toEqual([
      'm1',
      'm2',
      'm3',
    ]);
  });

  test('sets aside only the obstacles that it names, and never an owner or a reservation', async () => {
    await dibs.register({ username: 'original' });
    await dibs.reserve({ username: 'held.long' });
    const all = { override: ['retained', 'similar', 'not_allowed'] };
    const check = async (username, rest) =>
      errorsOf(await dibs.post('/v1/checks', { keys: { username }, ...rest }));
    expect(await check('original', all)).toEqual(['keys.username taken']);
    expect(await check('held.long', all)).toEqual(['keys.username pending']);
    expect(await check('he1d.long', all)).toEqual(['keys.username pending']);
    expect(await check('origina1', { override: ['retained'] })).toEqual(['keys.username similar']);
    expect((await create({ username: 'origina1' }, { override: ['similar'] })).status).toBe(201);
    expect((await create({ username: 'support' }, { override: ['not_allowed'] })).status).toBe(201);
    expect((await create({ username: 'original' }, { override: ['taken'] })).status).toBe(400);
  });

  test('ends a retention, and nothing else', async () => {
    const account = await dibs.register({ username: 'released' });
    const end = async () => (await dibs.delete(`/v1/retentions?${queryOf('username', 'Released')}`)).status;
    expect(await end()).toBe(404);
    await change(account, { username: 'released.2' });
    expect([await end(), await end()]).toEqual([204, 404]);
    expect(await explain('username', 'released')).toMatchObject({
      state: 'free',
      history: [{ accountId: account.id }],
    });
    expect((await eventsOf(account)).map(({ type }) => type)).toEqual([
      'account.created',
      'account.updated',
      'retention.ended',
    ]);
  });

  test('an account retains only its latest keys', async () => {
    const account = await dibs.register({ username: 'hoard.a' });
    for (const username of ['hoard.b', 'hoard.c']) await change(account, { username });
    expect([await dibs.isFree({ username: 'hoard.a' }), await dibs.isFree({ username: 'hoard.b' })]).toEqual([
      true,
      false,
    ]);
  });

  test('restores a closed account with the keys that it had last and still retains', async () => {
    const rest = { scope: 'hall', data: { plan: 'pro' } };
    const account = await dibs.register(
      { org: 'long.ago', username: 'phoenix', seat: ['Z', 'A'], email: mail('phoenix') },
      rest,
    );
    const before = (await change(account, { org: null })).body;
    expect((await restore(account)).status).toBe(409);
    await close(account);

    provisioner.answer = ({ action }) => (action === 'create' ? 422 : 204);
    expect((await restore(account)).body.code).toBe('provision_refused');
    expect(await explain('username', 'phoenix')).toMatchObject({ state: 'retained' });

    provisioner.reset();
    const answers = await times(3, () => restore(account));
    expect(tally(answers)).toEqual({ 200: 1, 409: 2 });
    const restored = await read(account);
    expect(restored).toEqual(answers.find(({ status }) => status === 200).body);
    expect(restored).toMatchObject({ ...rest, createdAt: account.createdAt, version: before.version + 2 });
    expect(restored.keys).toEqual({ username: before.keys.username, seat: before.keys.seat });
    expect(provisioner.calls).toMatchObject([{ action: 'create', account: restored }]);
    expect((await eventsOf(account)).at(-1).type).toBe('account.restored');
  });

  test('restores with other keys, and never an erased account', async () => {
    const account = await dibs.register({ email: mail('lapsed') });
    await close(account);
    await dibs.register({ email: mail('lapsed') });
    expect(errorsOf(await restore(account))).toEqual(['keys invalid']);
    expect(errorsOf(await restore(account, { keys: { email: mail('lapsed') } }))).toEqual([
      'keys.email taken',
    ]);
    expect((await restore(account, { keys: { email: mail('fresh') } })).status).toBe(200);
    await close(account, '?erase=true');
    expect([(await restore(account)).status, (await restore({ id: 'nobody' })).status]).toEqual([410, 404]);
  });

  test('moves an account to another scope with all its scoped keys, or not at all', async () => {
    const account = await dibs.register({ username: 'mover', seat: ['1', '2'] }, { scope: 'east' });
    await dibs.register({ seat: '2' }, { scope: 'west' });
    expect(errorsOf(await change(account, {}, { scope: 'west' }))).toEqual(['keys.seat taken']);
    expect(errorsOf(await change(account, {}, { scope: null }))).toEqual(['keys.seat scope_required']);
    expect(await dibs.isFree({ seat: '1' }, { scope: 'west' })).toBe(true);

    const moved = (await change(account, {}, { scope: 'north' })).body;
    expect(moved).toMatchObject({ scope: 'north', keys: account.keys });
    expect(await read(account)).toEqual(moved);
    expect((await dibs.owner('seat', '2', 'north')).id).toBe(account.id);
    expect(await explain('seat', '2', 'east')).toMatchObject({
      state: 'retained',
      history: [{ accountId: account.id }],
    });
    expect(provisioner.calls).toMatchObject([
      {},
      {},
      { account: { scope: 'north' }, previous: { scope: 'east' } },
    ]);
  });

  test.each(['open', 'closed'])(
    'erases an account that is %s, and keeps its handle blocked',
    async (state) => {
      const [username, email] = [`famous.${state}`, mail(`private.${state}`)];
      const account = await dibs.register({ username, email });
      if (state === 'closed') await close(account, '?retainSeconds=60');
      expect(errorsOf(await close(account, '?erase=true&keep=email'))).toEqual(['keep invalid']);
      expect((await close(account, '?keep=username')).status).toBe(400);
      expect((await close(account, '?erase=true&keep=username')).status).toBe(204);

      const since = expect.any(String);
      const kept = { type: 'username', normalized: username, state: 'retained', refusal: 'retained', since };
      expect(await explain('username', username)).toEqual({ ...kept, similar: [], history: [] });
      expect(await explain('email', email)).toMatchObject({ state: 'free', history: [] });
      expect(await dibs.rowsWith(email)).toEqual([]);
      expect(await dibs.sql('SELECT FROM former_owners WHERE account_id = $1', [account.id])).toEqual([]);

      await dibs.delete(`/v1/retentions?${queryOf('username', username)}`);
      expect((await eventsOf(account)).at(-1)).toMatchObject({
        type: 'account.erased',
        data: { kept: ['username'] },
      });
    },
  );
});

test('a reservation on behalf of an account passes its own keys, and takes none from it', async () => {
  const account = await dibs.register({ username: 'before', email: mail('own') });
  await change(account, { username: 'blue' }, { retainSeconds: 30 });
  const on = { accountId: account.id, ttlSeconds: 600 };
  expect(errorsOf(await dibs.post('/v1/reservations', { keys: { username: 'before' } }))).toEqual([
    'keys.username retained',
  ]);

  const own = await dibs.reserve({ username: 'before', email: mail('OWN') }, on);
  expect(await explain('username', 'before')).toMatchObject({ state: 'retained', until: own.expiresAt });
  expect((await dibs.delete(`/v1/reservations/${own.id}`)).status).toBe(204);
  expect(await dibs.isFree({ username: 'before' })).toBe(false);
  expect(emailsOf(await read(account))).toEqual(['own']);

  const alike = await dibs.reserve({ username: 'b1ue' }, on);
  expect((await change(account, { username: 'b1ue' }, { reservation: alike.id })).status).toBe(200);

  await dibs.reserve({ email: mail('intended') }, on);
  await close(account, '?erase=true');
  expect(await dibs.rowsWith('intended')).toEqual([]);
});

test('a key is explained with its look-alikes, its operation and its former owners', async () => {
  const first = await dibs.register({ username: 'well.known', email: mail('unknown') });
  const { body: renamed } = await change(first, { username: 'renamed', email: mail('other') });
  const history = [{ accountId: first.id, from: expect.any(String), to: expect.any(String) }];
  const retained = {
    normalized: 'well.known',
    state: 'retained',
    accountId: first.id,
    until: expect.any(String),
  };
  expect(await explain('username', 'Well.Known')).toMatchObject({ ...retained, history });
  const alike = await explain('username', 'we1l.known');
  expect(alike).toMatchObject({ state: 'free', refusal: 'similar', similar: [retained] });
  expect(alike).not.toHaveProperty('workflowUrl');
  expect((await explain('email', mail('unknown'))).history).toEqual(history);
  expect((await dibs.sql('SELECT t::text FROM former_owners t')).filter(({ t }) => t.includes('@'))).toEqual(
    [],
  );
  expect((await dibs.all(`/v1/operations?accountId=${renamed.id}`)).map(({ kind }) => kind)).toEqual([
    'create',
    'change',
  ]);

  const held = provisioner.hold(() => true);
  const accepted = await dibs.post(
    '/v1/accounts',
    { keys: { org: 'underway', email: mail('underway') } },
    { Prefer: 'wait=0' },
  );
  await held.arrived;
  expect(await explain('email', mail('underway'))).toMatchObject({
    state: 'pending',
    operationId: accepted.body.id,
  });
  held.release(204);
  const refusals = await Promise.all(
    ['admin', '..'].map(async (name) => (await explain('username', name)).refusal),
  );
  expect(refusals).toEqual(['not_allowed', 'invalid']);
  expect((await dibs.get('/v1/keys?type=nothing&value=x')).status).toBe(422);
});

test("the run of a start whose reply was lost is named as the key's obstacle", async () => {
  // The state that it leaves: an operation that failed unbegun, and a run that no worker has ended.
  const [{ id }] = await dibs.sql(
    `INSERT INTO operations (id, kind, state, finished_at, workflow_id, outcome)
     VALUES (gen_random_uuid(), 'create', 'failed', now(), 'username:stray', $1) RETURNING id`,
    [{ kind: 'refused', reason: 'service_unavailable', detail: '', errors: [] }],
  );
  const options = { workflowId: 'username:stray', taskQueue: 'unpolled', memo: { operationId: id } };
  const run = await dibs.temporal.workflow.start('createAccount', options);
  expect(await explain('username', 'stray')).toMatchObject({ state: 'pending', operationId: id });
  expect((await dibs.cli('inspect', 'username', 'stray')).stdout).toMatch(
    new RegExp(`${id}[^]*${run.firstExecutionRunId}`),
  );
  await run.terminate();
  expect((await explain('username', 'stray')).state).toBe('free');
});

test('a run that has outlived its operation is named too, even that of a further key', async () => {
  // The state that a worker leaves if it dies between an undo's last transaction and the end of its run.
  const [{ id }] = await dibs.sql(
    `INSERT INTO operations (id, kind, state, begun, finished_at, workflow_id, outcome)
     VALUES (gen_random_uuid(), 'create', 'failed', true, now() - interval '5s', 'username:first', $1) RETURNING id`,
    [{ kind: 'refused', reason: 'cancelled', detail: '', errors: [] }],
  );
  for (const [name, type] of Object.entries({ first: 'createAccount', further: 'reserveFurtherKey' })) {
    const options = { workflowId: `username:${name}`, taskQueue: 'unpolled', memo: { operationId: id } };
    const run = await dibs.temporal.workflow.start(type, options);
    expect(await explain('username', name)).toMatchObject({
      refusal: 'pending',
      operationId: id,
      workflowUrl: expect.stringContaining(run.firstExecutionRunId),
    });
    const env = { NODE_OPTIONS: `--import=${new URL('../support/slow-clock.js', import.meta.url)}` };
    expect((await dibs.run(['inspect', 'username', name], env).ended).stdout).toContain(id);
    await run.terminate();
  }
});
