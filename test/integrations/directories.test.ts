// The built-in provisioners, each on the real system, behind a proxy that can make it careless.
import { BadSetUp, NoEffect } from '../../libs/provisioners/provisioner.ts';
import { accountOf, createCall, deleteCall, keysOf, undoCall, updateCall } from '../support/calls.ts';
import { failureOf, json, refusalOf, useDirectories } from '../support/directories.ts';
import { loseAnswer } from '../support/http-proxy.ts';

const PASSWORD = 'correct horse battery';
const DONE = { kind: 'done' };
const EXTENSION = 'urn:ietf:params:scim:schemas:extension:enterprise:2.0:User';

const { servers, SYSTEMS, onNext } = useDirectories();
let keycloak, realm, scim, proxy;
beforeAll(() => void ({ keycloak, realm, scim, proxy } = servers));

describe.each(Object.entries(SYSTEMS))('%s', (_, { open, users, emailOf, addStranger }) => {
  let entry;
  beforeEach(() => (entry = open()));

  test('creates, renames, changes the email, undoes that, and deletes, each safely twice', async () => {
    const twice = async (call) =>
      expect([await entry.send(call), await entry.send(call)]).toEqual([DONE, DONE]);
    await entry.check();
    const account = await entry.created(keysOf('mira'));
    const change = updateCall(account, keysOf('mira2'));
    await twice(change);
    expect((await users('mira2')).map((user) => [user.id, emailOf(user)])).toEqual([
      [account.refs.it, 'mira2@example.com'],
    ]);
    await twice(undoCall(change));
    expect((await users('mira')).map(emailOf)).toEqual(['mira@example.com']);
    await twice(updateCall(account, { username: 'mira' }));
    expect((await users('mira')).map(emailOf)).toEqual([undefined]);
    await twice(deleteCall(account));
    expect(await users('mira')).toEqual([]);
  });

  test('finds its own user after a lost reply, to go on or to undo', async () => {
    const call = createCall(accountOf(keysOf('lost')));
    onNext('POST', loseAnswer);
    expect(await failureOf(entry.send(call))).not.toBeInstanceOf(NoEffect);
    const [{ id }] = await users('lost');
    expect(await entry.send(call)).toEqual({ kind: 'done', ref: id });
    expect(await entry.send(undoCall(call))).toEqual(DONE);
    expect(await users('lost')).toEqual([]);
  });

  test('does not take its own earlier try, landing late, for a duplicate', async () => {
    onNext('POST', (request, forward) => forward(request).then(() => forward(request)));
    const { refs } = await entry.created(keysOf('slow'));
    expect(await users('slow')).toMatchObject([{ id: refs.it }]);
  });

  test("never adopts, changes or deletes a stranger's user", async () => {
    const account = accountOf(keysOf('stranger'));
    await addStranger('stranger', account.id);
    const before = await users('stranger');
    const call = createCall(account);
    expect(refusalOf(await entry.send(call))).toEqual([
      expect.stringMatching(/^keys\.(username|email) taken/),
    ]);

    const change = updateCall(account, keysOf('renamed'));
    for (const one of [undoCall(call), change, undoCall(change), deleteCall(account)]) {
      expect(await entry.send(one)).toEqual(DONE);
    }
    const newPassword = updateCall(account, keysOf('stranger'), { password: PASSWORD });
    expect(refusalOf(await entry.send(newPassword))).toEqual(['secrets.password no_user']);

    const own = await entry.created(keysOf('rival'));
    const rename = updateCall(own, { ...keysOf('rival'), username: 'stranger' });
    expect(refusalOf(await entry.send(rename))).toEqual(['keys.username taken']);
    expect(await entry.send(undoCall(rename))).toEqual(DONE);
    expect(await users('stranger')).toEqual(before);
  });

  test('follows a ref that an import gave, to a user without a tag', async () => {
    await addStranger('imported');
    const account = accountOf(keysOf('imported'), { refs: { it: (await users('imported'))[0].id } });
    await entry.send(updateCall(account, keysOf('linked')));
    expect(await users('linked')).toHaveLength(1);
    await entry.send(deleteCall(account));
    expect(await users('linked')).toEqual([]);
  });

  test("gives a restored account a new user, which an earlier operation's undo spares", async () => {
    const first = createCall(accountOf(keysOf('again')));
    const closed = { ...first.account, refs: { it: (await entry.send(first)).ref } };
    await entry.send(deleteCall(closed));
    const { ref } = await entry.send(createCall(closed));
    await entry.send(undoCall(first));
    expect(ref).not.toBe(closed.refs.it);
    expect(await users('again')).toMatchObject([{ id: ref }]);
  });

  test('gives an account without a username its email to log in with', async () => {
    await entry.created({ email: 'only@example.com' });
    expect(await users('only@example.com')).toHaveLength(1);
  });

  test('knows a 429 or a failed search to have had no effect, but not a failure after the write', async () => {
    const call = createCall(accountOf(keysOf('busy')));
    onNext('POST', () => json(429, {}));
    expect(await failureOf(entry.send(call))).toBeInstanceOf(NoEffect);
    onNext('GET', () => json(500, {}));
    expect(await failureOf(entry.send(call))).toBeInstanceOf(NoEffect);
    onNext('POST', (request, forward) => (onNext('GET', () => json(429, {})), forward(request)));
    const late = await failureOf(entry.send(call));
    expect([late.message, late instanceof NoEffect]).toEqual([
      'The provisioner "it" answered HTTP 429',
      false,
    ]);
  });

  test('takes back at once a user whose tag was dropped', async () => {
    onNext('POST', (request, forward) => {
      const { externalId, attributes, ...rest } = JSON.parse(request.body);
      return forward({ ...request, body: JSON.stringify(rest) });
    });
    expect(await failureOf(entry.send(createCall(accountOf(keysOf('untagged')))))).toBeInstanceOf(BadSetUp);
    expect(await users('untagged')).toEqual([]);
  });

  test("does not take a gateway's 404 for a deletion", async () => {
    const account = await entry.created(keysOf('hidden'));
    proxy.handle = () => json(404, {});
    await expect(entry.send(deleteCall(account))).rejects.toBeInstanceOf(NoEffect);
  });
});

describe('keycloak alone', () => {
  const { open } = SYSTEMS.keycloak;

  test('sets and changes a password, and refuses by field', async () => {
    const entry = open();
    const account = await entry.created(keysOf('noor'), { password: PASSWORD });
    const refused = (keys, password) => entry.send(createCall(accountOf(keys), password));
    expect((await refused(keysOf('weak'), 'short')).errors).toEqual([
      { field: 'secrets.password', code: 'invalid', message: 'Invalid password: minimum length 10.' },
    ]);
    expect((await refused(keysOf('ab'))).errors).toEqual([
      { field: 'keys.username', code: 'invalid', message: 'Use 3 to 255 characters.' },
    ]);
    expect(refusalOf(await refused({ ...keysOf('noor'), username: 'other' }))).toEqual(['keys.email taken']);
    expect(refusalOf(await refused({ name: 'No Login' }))).toEqual(['keys.username invalid']);

    const weak = updateCall(account, keysOf('noor2'), { password: 'short' });
    expect(refusalOf(await entry.send(weak))).toEqual(['secrets.password invalid']);
    expect(await realm.canLogIn('noor', PASSWORD)).toBe(true);
    await entry.send(updateCall(account, keysOf('noor'), { password: `${PASSWORD}!` }));
    expect(await realm.canLogIn('noor', `${PASSWORD}!`)).toBe(true);
  });

  test('ties the verified flag to the address', async () => {
    const entry = open();
    const account = await entry.created(keysOf('flag'));
    const flagAfter = async (call) => (
      await entry.send(call),
      (await realm.admin.get(`/users/${account.refs.it}`)).body.emailVerified
    );
    const proof = updateCall(account, keysOf('flag'), { verified: true });
    expect([await flagAfter(proof), await flagAfter(undoCall(proof))]).toEqual([true, false]);

    await realm.admin.put(`/users/${account.refs.it}`, { emailVerified: true });
    const move = updateCall(account, keysOf('flag2'));
    expect(await flagAfter(undoCall(move))).toBe(true);
    expect(await flagAfter(updateCall(account, { ...keysOf('flag'), username: 'flag3' }))).toBe(true);
    expect(await flagAfter(move)).toBe(false);
  });

  test('writes the mapped attributes, and leaves the others', async () => {
    const loose = await keycloak.createRealm('loose');
    await loose.setProfile({
      attributes: loose.profile.attributes.slice(0, -1),
      unmanagedAttributePolicy: 'ADMIN_EDIT',
    });
    const attributes = {
      username: 'keys.username',
      email: 'keys.email',
      firstName: 'data.first',
      phone: 'keys.phone',
    };
    const entry = open({ attributes }, loose);
    const account = await entry.created(
      { ...keysOf('lena'), phone: '+12025550101' },
      { data: { first: 'Lena' } },
    );
    const [made] = await loose.users('lena');
    const theirs = { lastName: 'Berg', enabled: false, attributes: { ...made.attributes, team: ['a', 'b'] } };
    await loose.admin.put(`/users/${made.id}`, { ...made, ...theirs });

    const change = updateCall(account, { ...keysOf('lena'), phone: '+12025550102' });
    await entry.send(change);
    const expected = { ...theirs, ...keysOf('lena'), firstName: 'Lena' };
    expect(await loose.users('lena')).toMatchObject([
      { ...expected, attributes: { ...theirs.attributes, phone: ['+12025550102'] } },
    ]);
    await entry.send(updateCall(change.account, keysOf('lena')));
    expect((await loose.users('lena'))[0].attributes).toEqual({ ...theirs.attributes, phone: undefined });
  });

  test('logs in again when its token is refused', async () => {
    const entry = open();
    await entry.check();
    onNext('POST', (request, forward) =>
      forward({ ...request, headers: { ...request.headers, authorization: 'Bearer old' } }),
    );
    await entry.created(keysOf('patient'));
    expect(proxy.seen.filter(({ path }) => path.endsWith('/token'))).toHaveLength(2);
  });

  test.each([
    [{ clientSecret: 'wrong' }, 'cannot log in as the client "dibs"'],
    [{ realm: 'nowhere' }, 'no realm "nowhere"'],
    [{ clientId: 'reader' }, 'the role manage-users'],
    [{ tag: 'undeclared' }, 'would drop the attribute undeclared'],
    [{ attributes: { username: 'keys.username', mobile: 'keys.phone' } }, 'would drop the attribute mobile'],
  ])('names the mistake in %j at start, and creates nobody', async (mistake, message) => {
    const entry = open(mistake);
    for (const attempt of [entry.check, () => entry.send(createCall(accountOf(keysOf('nobody'))))]) {
      const error = await failureOf(attempt());
      expect([error instanceof BadSetUp, error.message]).toEqual([true, expect.stringContaining(message)]);
    }
    expect(await realm.users('nobody')).toEqual([]);
  });

  test('in a strict realm, refuses a rename, and names an attribute that it requires', async () => {
    const strict = await keycloak.createRealm('strict', { editUsernameAllowed: false });
    const entry = open({}, strict);
    const rename = updateCall(await entry.created(keysOf('fixed')), keysOf('moved'));
    expect((await entry.send(rename)).errors).toEqual([
      { field: 'keys.username', code: 'invalid', message: 'This cannot be changed.' },
    ]);
    expect(await entry.send(undoCall(rename))).toEqual(DONE);

    const team = { name: 'team', required: {}, permissions: { edit: ['admin'] } };
    await strict.setProfile({ attributes: [...strict.profile.attributes, team] });
    await expect(entry.check()).rejects.toThrow('requires team');
  });
});

describe('scim alone', () => {
  const { open } = SYSTEMS.scim;
  const attributes = {
    userName: 'keys.username',
    emails: 'keys.email',
    'name.givenName': 'data.first',
    [`${EXTENSION}:employeeNumber`]: 'keys.username.normalized',
  };
  const addTo = ({ refs }, value) =>
    scim.admin.patch(`/Users/${refs.it}`, {
      schemas: ['urn:ietf:params:scim:api:messages:2.0:PatchOp'],
      Operations: [{ op: 'add', value }],
    });

  test.each(['patched', 'put'])('writes the mapped attributes, and leaves the others: %s', async (way) => {
    const entry = open({ attributes });
    const account = await entry.created(keysOf(way), { data: { first: 'Lena' }, password: PASSWORD });
    const home = { value: 'home@example.org', type: 'home' };
    await addTo(account, { emails: [home], title: 'Chef', name: { familyName: 'Berg' } });
    if (way === 'put') onNext('PATCH', () => json(501, {}));

    await entry.send(updateCall(account, keysOf(`${way}B`), { data: { first: 'Lene' } }));
    expect(await scim.users(`${way}B`)).toMatchObject([
      {
        title: 'Chef',
        name: { givenName: 'Lene', familyName: 'Berg' },
        emails: [{ value: `${way}B@example.com`, primary: true }, home],
        [EXTENSION]: { employeeNumber: `${way}b` },
      },
    ]);
  });

  test('does not overwrite what was added since it read the user', async () => {
    const entry = open();
    const account = await entry.created(keysOf('raced'));
    const change = updateCall(account, keysOf('raced2'));
    onNext('PATCH', (request, forward) =>
      addTo(account, { emails: [{ value: 'new@example.org' }] }).then(() => forward(request)),
    );
    await expect(entry.send(change)).rejects.toThrow('HTTP 412');
    await entry.send(change);
    expect((await scim.users('raced2'))[0].emails.map(({ value }) => value)).toEqual([
      'raced2@example.com',
      'new@example.org',
    ]);
  });

  test.each([
    [400, 'The password is too short', 'secrets.password invalid'],
    [409, 'Another user has this email', 'keys.email taken'],
    [409, '"email-fan" exists.', 'keys.username taken'],
    [400, undefined, 'keys invalid'],
  ])('finds the field of a %i that says %j', async (status, detail, expected) => {
    onNext('POST', () => json(status, { detail }));
    const call = createCall(accountOf(keysOf('email-fan')), PASSWORD);
    expect(refusalOf(await open().send(call))).toEqual([expected]);
  });

  test('names a bad token, and asks a function for a new one', async () => {
    let token = 'expired';
    const entry = open({ token: async () => token });
    await expect(entry.check()).rejects.toBeInstanceOf(BadSetUp);
    token = scim.settings.token;
    await entry.check();
  });

  test('deletes nobody on a server that ignores filters', async () => {
    const entry = open();
    await entry.created(keysOf('bystander'));
    proxy.handle = (request, forward) => forward({ ...request, path: request.path.split('?')[0] });
    await expect(entry.check()).rejects.toThrow('cannot filter');
    await expect(entry.send(undoCall(createCall(accountOf(keysOf('bystander')))))).rejects.toThrow(
      'cannot filter',
    );
    expect(await scim.users('bystander')).toHaveLength(1);
  });
});
