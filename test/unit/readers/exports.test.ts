import { readFileSync } from 'node:fs';
import { toEntry } from '../../../libs/bulk/candidate.ts';
import { keyTypes } from '../../../libs/config/key-type.ts';
import { createDigest } from '../../../libs/model/key.ts';
import { readTable } from '../../../libs/readers/reader.ts';

const defaults = keyTypes.parse(undefined);
const fixture = (name) => readFileSync(new URL(`../../fixtures/exports/${name}`, import.meta.url));
const open = (file, options?, types = defaults) => readTable([Buffer.from(file)], types, options);
const read = (file, options?) => [...open(file, options).rows()];

/** Each account in a line: its id, its keys with a tick for a verified one, and when it was created. */
const accounts = (table, types = defaults) =>
  [...table.rows()]
    .map((row) => toEntry(row, types, createDigest('secret')))
    .map(({ id, idGiven, keys, createdAt, lost }) =>
      [idGiven && id, ...keys.map(({ key, verified }) => key + (verified ? '✓' : '')), createdAt, ...lost]
        .filter(Boolean)
        .join(' '),
    );

const [INES, TOMAS] = ['2017-05-06T07:08:09.000Z', '2018-05-06T07:08:09.000Z'];
const WITH_PHONE = `7c01 ines@example.org✓ +442079460011 ${INES}`;
const SECOND = `7c02 tomas@example.org ${TOMAS}`;

describe("a product's export", () => {
  test.each([
    ['auth0.csv', `auth0|${WITH_PHONE}`, `google-oauth2|${SECOND}`],
    ['auth0.ndjson', `auth0|${WITH_PHONE}`, `google-oauth2|${SECOND}`],
    ['clerk.csv', 'user_7c01 ines ines@example.org✓ +442079460011', 'user_7c02 tomas@example.org'],
    ['cognito.csv', 'ines ines@example.org✓ +442079460011', 'tomas@example.org'],
    ['cognito.json', `7c01 ines ines@example.org✓ +442079460011 ${INES}`, SECOND],
    ['firebase.csv', WITH_PHONE, SECOND],
    ['firebase.json', WITH_PHONE, SECOND],
    ['keycloak.json', `7c01 ines ines@example.org✓ ${INES}`, SECOND],
    ['supabase.csv', WITH_PHONE, SECOND],
  ])('%s is recognized, and gives its accounts without their secrets', (name, ...expected) => {
    const [from] = name.split('.');
    const table = open(fixture(name));
    expect(table.notices[0]).toMatch(new RegExp(`export of .*${from}`, 'i'));
    expect(accounts(table)).toEqual(expected);
    expect(read(fixture(name), { from })).toEqual([...table.rows()]);
    expect(JSON.stringify([...table.rows()])).not.toContain('hidden');
  });

  test.each([
    ['auth0.csv', 1, { name: 'Sam Lee', nickname: "'t Hart" }],
    ['cognito.csv', 0, { address: '9 Quay Road, Hull' }],
    ['cognito.json', 0, { Attributes: [{ Name: 'custom:plan', Value: 'team' }] }],
    ['firebase.csv', 0, { displayName: 'Reis, Inês', customAttributes: '{"plan":"team","seats":3}' }],
    ['keycloak.json', 0, { totp: true }],
    ['supabase.csv', 0, { raw_user_meta_data: '{"plan":"team"}' }],
  ])('%s keeps the rest as data', (name, index, data) => {
    expect(read(fixture(name))[index].data).toMatchObject(data);
  });

  test("is read at either width of Firebase's CSV", () => {
    const cells = Object.assign(Array(53).fill(''), {
      0: '7c01',
      1: 'ines@example.org',
      2: true,
      23: 1494054489000,
    });
    const file = Object.assign(cells, { 27: '"{""a"":1,""b"":2}"', 28: 'ap-1', 50: '"Reis, Inês"' }).join();
    expect(accounts(open(file))).toEqual([`7c01 ines@example.org✓ ${INES}`]);
    expect(read(file)[0].data).toEqual({
      customAttributes: '{"a":1,"b":2}',
      appleId: 'ap-1',
      yahooDisplayName: 'Reis, Inês',
    });
  });

  test("takes Cognito's preferred_username before its Username", () => {
    const user = (Username, Value) => ({
      Username,
      UserCreateDate: INES,
      Attributes: [{ Name: 'preferred_username', Value }],
    });
    const file = JSON.stringify({ Users: [user('first', 'ines'), user('tomas', 't@example.org')] });
    const expected = [
      { keys: { username: 'ines' }, data: { Username: 'first', Attributes: [] } },
      { keys: { username: 'tomas' }, data: { Attributes: [{ Value: 't@example.org' }] } },
    ];
    expect(read(file)).toMatchObject(expected);
    expect(accounts(open('cognito:username,preferred_username\nfirst,ines\ntomas,\n'))).toEqual([
      'ines',
      'tomas',
    ]);
    const several = keyTypes.parse({ username: { kind: 'username', upTo: 2 } });
    expect(accounts(open(file, {}, several), several)[0]).toBe(`ines first ${INES}`);
  });

  test("may come from Auth0's extension, or be its password hashes", () => {
    const shown = {
      Id: 'auth0|7c01',
      Name: 'Sam Lee',
      Email: 'ines@example.org',
      'Email Verified': true,
      'Created At': INES,
    };
    expect(accounts(open(JSON.stringify(shown)))).toEqual([`auth0|7c01 ines@example.org✓ ${INES}`]);

    const hashed = { _id: { $oid: '7c01' }, tenant: 'shop', connection: 'db', passwordHash: 'hidden' };
    const table = open(
      JSON.stringify([
        { ...hashed, email: 'ines@example.org', email_verified: true },
        { ...hashed, email: 'tomas@example.org', alt_id: 'old-2' },
      ]),
    );
    expect(accounts(table)).toEqual(['auth0|7c01 ines@example.org✓', 'auth0|old-2 tomas@example.org']);
    expect(table.dropped).toEqual(['passwordHash']);
  });

  test.each([
    [
      'service accounts: 1',
      '{"users":[{"username":"service-account-web","serviceAccountClientId":"web"},{"username":"ines"}]}',
      1,
    ],
    [
      'deleted: 1, and as anonymous: 1',
      'instance_id,aud,email,deleted_at,is_anonymous\n0,a,Zm9v,2020-01-01,f\n0,a,,null,t\n0,a,i@example.org,null,f\n',
      2,
    ],
    [
      'anonymous: 1',
      '[{"localId":"1","providerUserInfo":[]},{"localId":"2","providerUserInfo":[{"rawId":"7"}]}]',
      1,
    ],
  ])('has records that are skipped as %s', (reasons, file, skipped) => {
    const table = open(file);
    expect(table).toMatchObject({ skipped, rowCount: skipped + 1 });
    expect(table.notices).toContain(`Skipped as ${reasons}.`);
    expect([...table.rows()]).toHaveLength(1);
  });

  test('with no header may have been saved by a spreadsheet, whose total is no anonymous user', () => {
    const plain = `${fixture('firebase.csv').toString().split('\n')[1]}\n`;
    const padded = plain.replaceAll('\n', `${','.repeat(30)}\n`);
    for (const file of [`sep=,\n${plain}`, padded])
      expect(accounts(open(file))).toEqual(accounts(open(plain)));
    expect(open(`${plain}Total${','.repeat(28)}\n`)).toMatchObject({ skipped: 0, rowCount: 2 });
  });

  test.each([
    ['auth0', 'user_id,email,blocked', 'true', 'false'],
    ['cognito', 'sub,email,Enabled', 'false', 'true'],
    ['keycloak', 'id,email,enabled', 'FALSE', 'TRUE'],
    ['firebase', 'localId,email,disabled', 'true', ''],
    ['supabase', 'id,email,banned_until', '2999-01-01 00:00:00+00', '2001-01-01 00:00:00+00'],
  ])('of %s says who is suspended, unless --map makes that mere data', (from, header, out, active) => {
    const file = `${header}\n1,a@example.org,${out}\n2,b@example.org,${active}\n`;
    const flag = header.split(',')[2];
    const rows = read(file, { from });
    expect(rows.map(({ suspended }) => suspended)).toEqual([true, undefined]);
    expect(rows[0].data).toEqual({ [flag]: out });
    expect(read(file, { from, map: [`${flag}=data`] })[0]).not.toHaveProperty('suspended');
  });

  test('of no known product suspends only through --map, which a notice suggests', () => {
    const file = 'email,is_active\na@example.org,0\nb@example.org,1\nc@example.org,maybe\n';
    expect(read(file)[0]).not.toHaveProperty('suspended');
    expect(open(file).notices.join()).toContain('--map "is_active=enabled"');
    const rows = read(file, { map: ['is_active=enabled'] });
    expect(rows.map(({ suspended, code }) => suspended ?? code)).toEqual([true, undefined, 'invalid']);
  });

  test('draws a warning if --map takes its ids away', () => {
    const warns = (name, ...map) =>
      open(fixture(name), { map }).notices.some((one) => /derived from/.test(one));
    expect(warns('keycloak.json', 'id=refs.login')).toBe(true);
    expect(warns('firebase.json', 'localId=refs.login')).toBe(true);
    expect(warns('keycloak.json', 'id=refs.login', 'id=id')).toBe(false);
    expect(warns('keycloak.json')).toBe(false);
  });

  test('fills the types of the right kinds, whatever their names, and gives way to --map', () => {
    const types = keyTypes.parse({ mail: { kind: 'email' }, handle: { kind: 'username' } });
    const [row] = open(fixture('clerk.csv'), { map: ['first_name=handle'] }, types).rows();
    expect(row).toMatchObject({
      keys: { mail: 'ines@example.org', handle: 'Inês' },
      data: { username: 'ines', primary_phone_number: '+442079460011' },
    });
  });

  test('is not seen in a table that only shares its names, nor under --from none', () => {
    const data = { user_id: '7', email_verified: 'true', created_at: '2017-05-06' };
    const table = open('user_id,email,name,email_verified,created_at\n7,a@example.org,Al,true,2017-05-06\n');
    expect([...table.rows()]).toEqual([
      { line: 2, keys: { email: 'a@example.org', name: 'Al' }, data, createdAt: '2017-05-06T00:00:00.000Z' },
    ]);
    expect(table.notices).toContainEqual(expect.stringContaining('"email_verified=verified.email"'));
    expect(read(fixture('auth0.csv'), { from: 'none' })[0].keys.email).toBe("'ines@example.org");
  });

  test('draws a warning for addresses that were left as data, unless they are keys as well', () => {
    const warning = (name, options?) =>
      open(fixture(name), options).notices.find((one) => /addresses in/.test(one));
    expect(warning('clerk.csv', { from: 'none' })).toContain('"primary_email_address"');
    expect(warning('cognito.json', { from: 'none' })).toContain('"Attributes.email"');
    expect(warning('clerk.csv')).toContain('in "verified_email_addresses" were');
    expect(warning('firebase.json')).toBeUndefined();
  });
});

describe('a JSON document', () => {
  const people = [
    { email: 'a', n: 1.5 },
    { email: 'b', text: '"]}\n\ud83d\ude00' },
  ];
  const [pretty, flat] = [(value) => JSON.stringify(value, null, 2), JSON.stringify];

  test.each([
    ['a list', pretty(people), [2, 6]],
    ['a list on one line', flat(people), [1, 2]],
    ['an object with one list', flat({ total: 2, page: { items: people } }), [1, 2]],
    ['pages that follow each other', people.map((one) => pretty({ users: [one] })).join('\n'), [3, 11]],
    ['objects that follow each other', people.map(pretty).join('\n'), [1, 5]],
  ])('may be %s, in chunks of any size', (_, text, lines) => {
    const bytes = Buffer.from(text);
    const chunks = [bytes.subarray(0, 40), ...[...bytes.subarray(40)].map((byte) => Buffer.of(byte))];
    expect([...readTable(chunks, defaults).rows()]).toEqual(
      people.map(({ email, ...data }, at) => ({ line: lines[at], keys: { email }, data })),
    );
  });

  test("may have MongoDB's ids and dates, and is told what to do with another object", () => {
    const file = flat([
      { _id: { $oid: '7c01' }, email: 'a', createdAt: { $date: INES } },
      { id: { at: 1 }, email: 'b' },
    ]);
    expect(read(file)).toMatchObject([
      { id: '7c01', createdAt: INES },
      { message: expect.stringContaining('--map') },
    ]);
  });

  test('may list its verified types, as a request does', () => {
    const types = keyTypes.parse({ email: { kind: 'email', upTo: 2 }, username: { kind: 'username' } });
    const keys = { email: ['a@example.org', 'b@example.org'], username: 'al' };
    const table = open(flat({ keys, verified: ['email'] }), {}, types);
    expect([accounts(table, types), table.data]).toEqual([['al a@example.org✓ b@example.org✓'], []]);
    expect(read(flat({ keys, verified: ['phone'] }))).toMatchObject([{ code: 'invalid', field: 'verified' }]);
  });

  test('has its nested fields of data listed', () => {
    const table = open(
      flat({
        email: 'a',
        city: 'Hull',
        bio: { pet: 'Rex', tags: [{ name: 'age', value: 3 }] },
        raw: '{"b":1}',
      }),
    );
    expect(table.data).toEqual(['city', 'bio', 'raw', 'bio.pet', 'bio.tags.name', 'bio.tags.value', 'raw.b']);
    expect(table.notices[1]).toMatch(/^Nested fields kept as data: "bio.pet"/);
  });

  test('has its list where --records says', () => {
    const file = flat({ users: [{ email: 'x' }], old: { members: people } });
    expect(read(file, { records: 'old.members' }).map(({ keys }) => keys.email)).toEqual(['a', 'b']);
    expect(() => open(file, { records: 'members' })).toThrow(/"members", where the document has no list/);
  });

  test('loses only the records that are bad', () => {
    const file = `[{"id":12345678901234567891},7,{"a":1,"a":2},{"a":"${'x'.repeat(2 ** 20)}"},{"email":"a"}]`;
    expect(read(file).map(({ code }) => code)).toEqual([
      'malformed',
      'malformed',
      'malformed',
      'too_long',
      undefined,
    ]);
  });
});

describe('options', () => {
  test('reach into objects, lists and cells of JSON', () => {
    const profile = { contact: [{ mail: 'a', kind: 'work' }], 'crm.id': 7, notes: 'x', city: '-' };
    const options = {
      map: ['profile.contact.0.mail=email', 'profile.crm.id=refs.crm'],
      drop: ['profile.notes', 'age'],
      null: ['-'],
    };
    const left = { contact: [{ kind: 'work' }], city: '-' };
    const row = { keys: { email: 'a' }, refs: { crm: '7' } };
    const csv = `phone,age,profile\n-,9,"${JSON.stringify(profile).replaceAll('"', '""')}"\n`;

    expect(read(JSON.stringify({ phone: '-', age: 9, profile }), options)).toEqual([
      { ...row, line: 1, data: { profile: left } },
    ]);
    expect(read(csv, options)).toEqual([{ ...row, line: 2, data: { profile: JSON.stringify(left) } }]);
    expect(open(csv, options).dropped.sort()).toEqual(['age', 'profile.notes']);
  });

  test("read PostgreSQL's text format once its word for null is named", () => {
    const file = 'email\tphone\tbio\na\t\\N\t"Hi" there\\nC:\\\\new\\ttab\n';
    expect(read(file, { null: ['\\N'] })).toEqual([
      { line: 2, keys: { email: 'a' }, data: { bio: '"Hi" there\nC:\\new\ttab' } },
    ]);
    expect(read('email\tbio\na\t"C:\\new"\n', { null: ['\\N'], escape: 'quotes' })[0].data).toEqual({
      bio: 'C:\\new',
    });
  });

  const withCell = (target, cell) => read(`email,Joined\na,"${cell}"\n`, { map: [`Joined=${target}`] })[0];

  test.each([
    ...['2017-05-06T07:08:09Z', '2017-05-06T12:38:09+05:30', '2017-05-06T02:08:09-0500', '20170506T070809Z'],
    ...['2017-05-06 07:08:09', '2017-05-06 09:08:09.000+02', '2017-05-06 07:08:09 UTC', '2017/05/06 7:08:09'],
    ...['1494054489', '1494054489.0', '1494054489000'],
  ])('read the date %s', (cell) => {
    expect(withCell('createdAt', cell).createdAt).toBe(INES);
  });

  test.each([
    ...['05/06/2017', '6.5.17 07:08', '20170506', '42861'].map((cell) => [
      cell,
      /^"Joined" is (an )?ambiguous/,
    ]),
    ...['2017-02-30', '2017-05-06T25:00Z', '0000-01-01', '2017-05-06 07:08 CEST'].map((cell) => [
      cell,
      /^"Joined" is not a date/,
    ]),
  ])('refuse the date %s, naming its column', (cell, message) => {
    expect(withCell('createdAt', cell)).toMatchObject({
      field: 'createdAt',
      value: cell,
      message: expect.stringMatching(message),
    });
  });

  test('are not needed to import a file whose created_at cannot be read', () => {
    const table = open('email,created_at\na,05/06/2017\n');
    expect([...table.rows()]).toEqual([
      { line: 2, keys: { email: 'a' }, data: { created_at: '05/06/2017' } },
    ]);
    expect(table.notices.at(-1)).toMatch(/"created_at" cannot be read.*ambiguous/);
  });

  test('read the usual words for true and false, and no other', () => {
    const flags = (cells) =>
      cells.map((cell) => withCell('verified.email', cell)).map((row) => row.code ?? 'verified' in row);
    expect(flags(['true', 'TRUE', 't', 'Yes', 'y', '1', '2017-05-06'])).toEqual(Array(7).fill(true));
    expect(flags(['false', 'F', 'no', 'N', '0', ''])).toEqual(Array(6).fill(false));
    expect(flags(['maybe', '2'])).toEqual(['invalid', 'invalid']);
  });
});

describe('secrets', () => {
  const dataOf = (data, options?) => read(JSON.stringify({ email: 'a', ...data }), options)[0].data;

  test.each([
    ...[
      'password',
      'Passwd',
      'user_pass',
      'PasswordHash',
      'passwordhash',
      'hashed_password',
      'password2',
      'salt',
    ],
    ...['remember_token', 'refreshTokens', 'secretData', 'TOTP Secret', 'otp_seed', 'apiKey', 'backup_codes'],
    ...[
      'First password [passwordProfile] Required',
      'Password (8 or more)',
      'Password *',
      'Password - new users only',
    ],
    ...['Password for the first login', 'Login [user_pass]', 'Password required', 'Contraseña'],
  ])('are known by the name %s', (name) => {
    expect(dataOf({ [name]: 'x', deep: [{ er: { [name]: 1234 } }] })).toEqual({ deep: [{ er: {} }] });
  });

  test.each([
    `$2b$12$${'a'.repeat(53)}`,
    '$argon2id$v=19$m=65536,t=3,p=4$c2FsdA$aGFzaA',
    `$6$salt$${'a'.repeat(86)}`,
    'pbkdf2_sha256$600000$salt$aGFzaA==',
    '{SSHA}aGFzaGFuZHNhbHQ=',
    'https://example.org/?t=eyJhbGciOiJub25lIn0.eyJzdWIiOiIxIn0.',
    'otpauth://totp/Shop?secret=AAAA',
    'Bearer abc123',
    'Basic dXNlcjpwYXNz0w==',
    'postgres://app:hunter2@db.example/shop',
    'jdbc:mysql://app:hunter2@db.example/shop',
    'https://shop.example/reset?lang=en&token=abc',
    'AB2C'.repeat(8),
    'c0de'.repeat(16),
    "{'plan': 'team', 'password': 'x'}",
    'a:1:{s:8:"password";s:1:"x";}',
    'plan=team&api_key=x',
  ])('are known by the form %s', (value) => {
    expect(dataOf({ legacy: value, list: [value, 'kept'] })).toEqual({ list: ['kept'] });
  });

  test('are known as "pw", and as an OAuth token in any link', () => {
    const secrets = { pw: 'hunter2', user_pw: 'hunter2', home: 'https://a.example/cb?x=1&access_token=abc' };
    expect(dataOf({ ...secrets, pwa: 'installed' })).toEqual({ pwa: 'installed' });
  });

  test('are known in a cookie, and not in text that only resembles one of their forms', () => {
    const harmless = {
      cookies: 'only the necessary ones',
      plan: 'Basic subscription',
      picture: 'https://files.example:8443/mira@2x.png?alt=media&token=abc',
    };
    expect(dataOf({ ...harmless, headers: { Cookie: 'sid=abcdef123456' } })).toEqual({
      ...harmless,
      headers: {},
    });
  });

  test.each([
    { meta_key: 'session_tokens', meta_value: 'hidden' },
    { ClaimType: 'refresh_token', ClaimValue: 'hidden', UserId: 7 },
    { field_name: 'PIN', value: 'hidden' },
    { name: 'login', type: 'password', values: ['hidden'] },
    { setting: 'apiKey', setting_value: { a: 'hidden' } },
    { label: 'Password', answer: 'hidden' },
  ])('are known in the pair %j, wherever it stands', (pair) => {
    const harmless = { meta_key: 'plan', meta_value: 'team' };
    const data = dataOf({ ...pair, one: pair, list: [pair, ['password', 'hidden'], harmless] });
    expect(JSON.stringify(data)).not.toContain('hidden');
    expect(data.list).toContainEqual(harmless);
  });

  test('are not seen in what only sounds like one', () => {
    const data = {
      ...{
        password_changed_at: '2017',
        has_password: 'true',
        token_count: 3,
        hashtag: '#a',
        secretary: 'Al',
        basalt: 1,
      },
      ...{
        passport: 'X1',
        email_digest: 'weekly',
        external_id: 'c0de'.repeat(8),
        price: '$5$',
        note: '[draft] a',
      },
    };
    expect(dataOf(data)).toEqual(data);
  });

  test('are listed, and kept only if asked for by their own names', () => {
    const data = { token: 'a', meta: { salt: 'b', seed: 'c' } };
    expect(open(JSON.stringify({ keys: { email: 'a' }, data })).dropped).toEqual([
      'data.token',
      'data.meta.salt',
      'data.meta.seed',
    ]);
    expect(dataOf(data, { map: ['meta=data'] })).toEqual({ meta: {} });
    expect(dataOf(data, { map: ['token=data', 'meta.seed=data'] })).toEqual({
      token: 'a',
      meta: { seed: 'c' },
    });
  });
});
