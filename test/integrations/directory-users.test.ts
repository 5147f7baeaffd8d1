// Users that have a life of their own in Keycloak or a SCIM service, and services that bend the standard.
import { keycloakProvisioner, scimProvisioner } from '../../libs/index.ts';
import { BadSetUp, NoEffect } from '../../libs/provisioners/provisioner.ts';
import {
  accountOf,
  createCall,
  deleteCall,
  keysOf,
  openEntry,
  undoCall,
  updateCall,
} from '../support/calls.ts';
import { failureOf, json, refusalOf, useDirectories } from '../support/directories.ts';
import { loseAnswer } from '../support/http-proxy.ts';

const PASSWORD = 'correct horse battery';
const DONE = { kind: 'done' };

const { servers, SYSTEMS, onNext } = useDirectories();
let keycloak, realm, scim, proxy;
beforeAll(() => void ({ keycloak, realm, scim, proxy } = servers));

const keysIn = ({ keys }) =>
  Object.fromEntries(Object.entries(keys).map(([type, { value }]) => [type, value]));
const suspend = (account, keys = keysIn(account)) => updateCall(account, keys, { suspended: true });
const reinstate = (account) => updateCall({ ...account, suspended: true }, keysIn(account));
const repair = (account) => ({ ...updateCall(account, keysIn(account)), overwrite: true });

describe.each(Object.entries(SYSTEMS))('%s', (kind, system) => {
  const { open, users, emailOf, addStranger, setEmail, setEnabled, remove } = system;
  const isEnabled = async (name) => system.isEnabled((await users(name))[0]);
  const emails = async (name) => (await users(name)).map(emailOf);
  let entry;
  beforeEach(() => (entry = open()));

  test('lists and finds its users as accounts, through the mapping', async () => {
    const [login, first, own] =
      kind === 'scim' ? ['userName', 'name.givenName', 'title'] : ['username', 'firstName', 'lastName'];
    const mail = kind === 'scim' ? 'emails' : 'email';
    entry = open({
      attributes: { [login]: 'keys.username', [mail]: 'keys.email', [first]: 'data.first', [own]: 'id' },
    });
    const call = createCall(accountOf(keysOf('listed'), { verified: true, data: { first: 'Lena' } }));
    const { ref } = await entry.send(call);
    const bare = await entry.created({ username: 'bare' }, { suspended: true });
    const expected = [
      {
        ref,
        accountId: call.account.id,
        operationId: call.operationId,
        keys: keysOf('listed'),
        verified: kind === 'scim' ? [] : ['email'],
        suspended: false,
        data: { first: 'Lena' },
      },
      {
        ref: bare.refs.it,
        accountId: bare.id,
        operationId: expect.any(String),
        keys: { username: 'bare', email: null },
        verified: [],
        suspended: true,
        data: { first: null },
      },
    ];
    expect(await entry.listAll()).toEqual(expect.arrayContaining(expected));
    expect([await entry.find(ref), await entry.find(bare.refs.it)]).toEqual(expected);
    await remove(ref);
    expect(await entry.find(ref)).toBeUndefined();
  });

  test('skips nobody while users are deleted between its pages', async () => {
    for (let index = 10; index < 34; index++) await addStranger(`a-paged-${index}`);
    proxy.handle = (request, forward) =>
      forward({ ...request, path: request.path.replace(/(max|count)=\d+/, '$1=5') });
    const gone = new Set();
    const listed = await entry.listAll(async (sofar) => {
      const seen = sofar.filter(({ ref, keys }) => keys.username?.startsWith('a-paged') && !gone.has(ref));
      for (const { ref } of gone.size < 12 ? seen.slice(0, 3) : [])
        await remove(ref).then(() => gone.add(ref));
    });
    const names = new Set(
      listed.map(({ keys }) => keys.username).filter((name) => name?.startsWith('a-paged')),
    );
    expect([names.size, gone.size > 6]).toEqual([24, true]);
  });

  test('says that a deleted user is missing, and passes an update with nothing to write while it is down', async () => {
    const account = await entry.created(keysOf('vanished'));
    const idle = updateCall(account, keysOf('vanished'), { data: { unmapped: 1 } });
    expect(await entry.send(idle)).toEqual(DONE);
    await remove(account.refs.it);
    for (const call of [idle, updateCall(account, keysOf('vanished2')), suspend(account)]) {
      expect(await entry.send(call)).toEqual({ kind: 'done', missing: true });
    }
    proxy.handle = () => json(503, {});
    expect(await entry.send(idle)).toEqual(DONE);
  });

  test('suspends although an attribute is refused, and only a reinstatement or a repair enables', async () => {
    await addStranger('occupied');
    const account = await entry.created(keysOf('paused'));
    const rename = suspend(account, { ...keysOf('paused'), username: 'occupied' });
    expect(refusalOf(await entry.send(rename))).toEqual(['keys.username taken']);
    expect(await isEnabled('paused')).toBe(false);

    const change = updateCall(account, keysOf('paused'), { verified: true, password: PASSWORD });
    for (const call of [undoCall(rename), change, undoCall(change), undoCall(reinstate(account))])
      await entry.send(call);
    expect(await isEnabled('paused')).toBe(false);
    await entry.send(reinstate(account));
    expect(await isEnabled('paused')).toBe(true);

    await entry.send(suspend({ ...account, suspended: true }));
    expect(await isEnabled('paused')).toBe(false);
    await entry.send(repair(account));
    expect(await isEnabled('paused')).toBe(true);
  });

  test('a repair writes every value, so that the user reads back as the account', async () => {
    const account = await entry.created(keysOf('drifted'));
    await setEmail(account.refs.it, 'elsewhere@example.org');
    await setEnabled(account.refs.it, false);
    await entry.send(repair(account));
    expect(await entry.find(account.refs.it)).toMatchObject({ keys: keysOf('drifted'), suspended: false });
  });

  test('an undo puts back what the system had, also after a repeated update', async () => {
    const account = await entry.created(keysOf('theirs'));
    await setEmail(account.refs.it, 'by-hand@example.org');
    const [before] = await users('theirs');
    const change = updateCall(account, keysOf('theirs2'));
    for (const call of [change, change, undoCall(change), undoCall(change)])
      expect(await entry.send(call)).toEqual(DONE);
    expect(await users('theirs')).toEqual([{ ...before, meta: before.meta && expect.anything() }]);
  });

  test('an undo spares what was edited since, and what its update never wrote', async () => {
    const account = await entry.created(keysOf('edited'));
    const change = updateCall(account, keysOf('edited2'));
    await entry.send(change);
    await setEmail(account.refs.it, 'since@example.org');
    await entry.send(undoCall(change));
    await entry.send(undoCall(updateCall(account, keysOf('never-sent'))));
    expect(await emails('edited')).toEqual(['since@example.org']);
  });

  test('a wrapped handle keeps the memory, the listing, the check and the kind of a fault', async () => {
    const inner = (kind === 'scim' ? scimProvisioner : keycloakProvisioner)({
      name: 'renamed',
      ...system.settings(),
    });
    const seen = [];
    entry = openEntry({
      ...inner,
      name: 'it',
      handle: (call, context) => (seen.push(call.action), inner.handle(call, context)),
    });
    await entry.check();
    const account = await entry.created(keysOf('wrapped'));
    await setEmail(account.refs.it, 'kept@example.org');
    const change = updateCall(account, { ...keysOf('wrapped'), email: 'new@example.org' });
    await entry.send(change);
    expect(JSON.stringify(await users('wrapped'))).toContain('new@example.org');
    await entry.send(undoCall(change));
    expect(await entry.find(account.refs.it)).toMatchObject({ keys: { email: 'kept@example.org' } });
    expect(refusalOf(await entry.send(createCall(accountOf({ username: 'wrapped' }))))).toEqual([
      'keys.username taken',
    ]);
    onNext('GET', () => json(500, {}));
    expect(await failureOf(entry.send(change))).toBeInstanceOf(NoEffect);
    expect(seen).toEqual(['create', 'update', 'undo', 'create', 'update']);
  });

  test.each([
    ["a gateway's 404", { status: 404, body: 'no route' }],
    ['a 403 with Retry-After', json(403, {}, { 'retry-after': '5' })],
  ])('takes %s at the start for an outage', async (_, answer) => {
    proxy.handle = () => answer;
    const error = await failureOf(entry.check());
    expect([error instanceof NoEffect, error instanceof BadSetUp]).toEqual([true, false]);
  });
});

describe('keycloak alone', () => {
  const { open } = SYSTEMS.keycloak;

  test('a suspension ends the sessions, which a reinstatement does not bring back', async () => {
    const entry = open();
    const account = await entry.created(keysOf('online'), { password: PASSWORD });
    const isAlive = await realm.startSession('online', PASSWORD);
    expect(await isAlive()).toBe(true);
    await entry.send(suspend(account));
    expect(await realm.canLogIn('online', PASSWORD)).toBe(false);
    await entry.send(reinstate(account));
    expect([await isAlive(), await realm.canLogIn('online', PASSWORD)]).toEqual([false, true]);
  });

  test('leaves out service accounts, and lists more users than fit a page', async () => {
    const big = await keycloak.createRealm('big');
    const users = Array.from({ length: 450 }, (_, index) => ({ username: `user${index}`, enabled: true }));
    await big.admin.post('/partialImport', { users });
    const entry = open({}, big);
    const listed = new Set((await entry.listAll()).map(({ keys }) => keys.username));
    expect(listed).toEqual(new Set(users.map(({ username }) => username)));
    const [robot] = await big.users('service-account-dibs');
    expect(await entry.find(robot.id)).toBeUndefined();
  });

  test('searches only by what has an index, to create and to undo', async () => {
    const entry = open();
    const call = createCall(accountOf(keysOf('Indexed')));
    await entry.send(call);
    await entry.send(undoCall(call));
    const searches = proxy.seen.flatMap(({ path }) => path.split('/users?')[1] ?? []);
    expect(new Set(searches.map((query) => query.replace(/=.*&exact=true.*/, '')))).toEqual(
      new Set(['username', 'email']),
    );
    expect(await realm.users('indexed')).toEqual([]);
  });

  test("an undo gives the old address its proof back, and gives none to somebody else's edit", async () => {
    const entry = open();
    const account = await entry.created(keysOf('proven'));
    await realm.admin.put(`/users/${account.refs.it}`, { emailVerified: true });
    const flagAfterUndo = async (meanwhile) => {
      const change = updateCall(account, { ...keysOf('proven'), email: 'moved@example.org' });
      await entry.send(change);
      await realm.admin.put(`/users/${account.refs.it}`, meanwhile);
      await entry.send(undoCall(change));
      return (await realm.users('proven'))[0].emailVerified;
    };
    expect([await flagAfterUndo({}), await flagAfterUndo({ email: 'third@example.org' })]).toEqual([
      true,
      false,
    ]);
  });

  test('a lost reply does not make the password history refuse, and a real repeat is refused', async () => {
    const careful = await keycloak.createRealm('careful', { passwordPolicy: 'passwordHistory(3)' });
    const entry = open({}, careful);
    const account = await entry.created(keysOf('history'), { password: PASSWORD });
    const change = () => updateCall(account, keysOf('history'), { password: `${PASSWORD}!` });
    const lost = change();
    onNext('PUT', loseAnswer);
    await expect(entry.send(lost)).rejects.toThrow('did not answer');
    expect(await entry.send(lost)).toEqual(DONE);
    expect(refusalOf(await entry.send(change()))).toEqual(['secrets.password invalid']);
  });

  test('a new password replaces a temporary one for good', async () => {
    const entry = open();
    const account = await entry.created(keysOf('helped'));
    await realm.admin.put(`/users/${account.refs.it}/reset-password`, {
      type: 'password',
      value: `${PASSWORD}?`,
      temporary: true,
    });
    await entry.send(updateCall(account, keysOf('helped'), { password: PASSWORD }));
    expect(await realm.canLogIn('helped', PASSWORD)).toBe(true);
  });

  test('says truly how long a first name may be', async () => {
    const entry = open({ attributes: { username: 'keys.username', firstName: 'data.first' } });
    const { errors } = await entry.send(
      createCall(accountOf(keysOf('long'), { data: { first: 'x'.repeat(300) } })),
    );
    expect(errors).toEqual([
      { field: 'data.first', code: 'invalid', message: 'Use at most 255 characters.' },
    ]);
  });

  test('tries again when Keycloak could not store the user', async () => {
    onNext('POST', () => json(400, { errorMessage: 'Could not create user' }));
    await expect(open().send(createCall(accountOf(keysOf('unstored'))))).rejects.toThrow(
      'could not store the user',
    );
  });

  test('disables a user that returns from a read-only store after its deletion', async () => {
    const entry = open();
    const account = await entry.created(keysOf('returning'));
    proxy.handle = async (request, forward) => {
      const answer = await forward(request);
      if (request.method === 'DELETE')
        await realm.admin.post('/users', { username: 'returning', enabled: true });
      return { ...answer, body: answer.body.replace('"username"', '"federationLink":"ldap","username"') };
    };
    await entry.send(deleteCall(account));
    expect(await realm.users('returning')).toMatchObject([{ enabled: false }]);
  });

  test('names "Email as username" at the start, unless the mapping agrees with it', async () => {
    const byEmail = await keycloak.createRealm('by-email', { registrationEmailAsUsername: true });
    await expect(open({}, byEmail).check()).rejects.toThrow('"Email as username"');
    const entry = open({ attributes: { username: 'keys.email', email: 'keys.email' } }, byEmail);
    await entry.check();
    await entry.send(updateCall(await entry.created(keysOf('first')), keysOf('second')));
    expect(await byEmail.users('second@example.com')).toHaveLength(1);
  });

  test('names a version that is too old', async () => {
    proxy.handle = (request, forward) =>
      request.path === '/admin/serverinfo'
        ? json(200, { systemInfo: { version: '23.0.7' } })
        : forward(request);
    await expect(open().check()).rejects.toThrow('is Keycloak 23. Dibs needs 24 or newer');
  });
});

describe('scim alone', () => {
  const { open, addStranger, patch } = SYSTEMS.scim;
  const edited = (answer, edit) => ({ ...answer, body: answer.body.replace(...edit) });

  test('sends no POST for a name that the service has', async () => {
    await addStranger('Linked');
    expect(refusalOf(await open().send(createCall(accountOf(keysOf('linked')))))).toEqual([
      'keys.username taken',
    ]);
    expect(proxy.seen.map(({ method }) => method)).not.toContain('POST');
  });

  test('neither keeps nor deletes an older user that a POST hands over', async () => {
    const { body: stranger } = await addStranger('elder');
    proxy.handle = async (request, forward) => {
      if (request.method !== 'POST')
        return edited(await forward(request), [/"created": ?"\d{4}/g, '"created":"2020']);
      await patch(stranger.id, { externalId: JSON.parse(request.body).externalId });
      return json(201, stranger);
    };
    const entry = open();
    const call = createCall(accountOf({ username: 'newcomer', email: 'elder@example.com' }));
    for (const one of [call, call]) expect(refusalOf(await entry.send(one))).toEqual(['keys taken']);
    expect(await entry.send(undoCall(call))).toEqual(DONE);
    expect(await scim.users('elder')).toHaveLength(1);
  });

  test('frees the name and the address of a user that a DELETE only deactivates', async () => {
    proxy.handle = (request, forward) =>
      request.method === 'DELETE'
        ? patch(request.path.split('/').at(-1), { active: false }).then(() => ({ status: 204 }))
        : forward(request);
    const entry = open();
    const call = createCall(accountOf(keysOf('sticky')));
    const { ref } = await entry.send(call);
    await entry.send(undoCall(call));
    expect(JSON.stringify((await scim.admin.get(`/Users/${ref}`)).body)).not.toContain('sticky');
    expect([await entry.find(ref), (await entry.listAll()).filter((user) => user.ref === ref)]).toEqual([
      undefined,
      [],
    ]);
    await entry.created(keysOf('sticky'));
  });

  test('does not call a user suspended or deleted that the service leaves active', async () => {
    const entry = open();
    const account = await entry.created(keysOf('stubborn'));
    proxy.handle = (request, forward) => (request.method === 'GET' ? forward(request) : { status: 204 });
    await expect(entry.send(suspend(account))).rejects.toThrow('did not set');
    await expect(entry.send(deleteCall(account))).rejects.toThrow('still active');
  });

  test('writes to typed entries and to roles, and reads them back', async () => {
    const attributes = {
      userName: 'keys.username',
      'emails[type eq "work"].value': 'keys.email',
      'emails[type eq "home"].value': 'data.home',
      'addresses[type eq "work"].locality': 'data.city',
      roles: 'data.role',
    };
    const entry = open({ attributes });
    const data = { home: 'home@example.org', city: 'Oslo', role: 'editor' };
    const account = await entry.created(keysOf('typed'), { data });
    const change = updateCall(account, keysOf('typed2'), { data: { city: 'Bergen', role: 'owner' } });
    await entry.send(change);
    expect(await scim.users('typed2')).toMatchObject([
      {
        emails: [{ type: 'work', value: 'typed2@example.com' }],
        addresses: [{ type: 'work', locality: 'Bergen' }],
        roles: [{ value: 'owner' }],
      },
    ]);
    await entry.send(undoCall(change));
    expect(await entry.find(account.refs.it)).toMatchObject({ keys: keysOf('typed'), data });
  });

  test('a mapping of active holds, except while the account is suspended', async () => {
    const entry = open({ attributes: { userName: 'keys.username', active: 'data.on' } });
    const account = await entry.created({ username: 'switched' }, { data: { on: false } });
    const activeAfter = async (call) => (await entry.send(call), (await scim.users('switched'))[0].active);
    const on = updateCall(account, { username: 'switched' }, { data: { on: true }, suspended: true });
    expect([
      await activeAfter(on),
      await activeAfter(reinstate(account)),
      await activeAfter(reinstate({ ...account, data: { on: true } })),
    ]).toEqual([false, false, true]);
  });

  test.each([
    ['name: The attribute name is required', 'The service needs name.givenName, name.familyName: map'],
    ['displayName must not be empty', 'The service needs displayName: map'],
    [
      'Request is unparsable, or violates schema.',
      'may need name.givenName, name.familyName, displayName: map',
    ],
  ])('says what to map when the service says %j', async (detail, advice) => {
    onNext('POST', () => json(400, { detail }));
    const { errors } = await open().send(createCall(accountOf(keysOf('nameless'))));
    expect(errors).toEqual([{ field: 'keys', code: 'invalid', message: expect.stringContaining(advice) }]);
  });
});
