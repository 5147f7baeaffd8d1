import { configSchema } from '../../../libs/config/config.ts';
import { parseOrExplain } from '../../../libs/config/explain.ts';
import { readSettings } from '../../../libs/config/settings.ts';

const parse = (config) => parseOrExplain(configSchema, config, 'config');
const endpoint = { url: 'https://example.com/hook', secret: 'whsec_c2VjcmV0' };

test('the default key types have their documented settings, public ones first', () => {
  const types = [...parse({}).keys.values()];
  expect(
    types.map((type) => [type.name, type.similar, type.retain, type.public, type.reservedNames]),
  ).toEqual([
    ['username', 'refuse', 7 * 86_400_000, true, true],
    ['email', 'flag', 0, false, false],
    ['name', 'flag', 0, false, false],
    ['phone', 'allow', 0, false, false],
  ]);
});

test('the fingerprint follows what makes a key, and nothing else', () => {
  const of = (type) => parse({ keys: { a: { kind: 'name', ...type } } }).keys.get('a').fingerprint;
  expect(of({ retain: '1d', similar: 'allow', public: true })).toBe(of({}));
  expect(new Set([of({}), of({ scoped: true }), of({ kind: 'exact' })]).size).toBe(3);
});

test.each([
  [{ key: {} }, 'key: Unknown field'],
  [{ keys: {} }, 'keys: Name at least one'],
  [{ keys: { a: { kind: 'mail' } } }, 'keys.a.kind:'],
  [{ keys: { a: { kind: 'email', public: true } } }, 'keys.a.public:'],
  [{ keys: { a: { kind: 'composite', parts: { b: 'phone' }, public: true } } }, 'keys.a.public:'],
  [{ keys: { a: { kind: 'composite', parts: {} } } }, 'keys.a.parts:'],
  [{ keys: { a: { kind: 'phone', region: 'UK' } } }, 'keys.a.region:'],
  [{ keys: { a: { kind: 'name', retain: 30 } } }, 'keys.a.retain:'],
  [{ keys: { a: { kind: 'name', retain: '30' } } }, 'keys.a.retain:'],
  [{ keys: { a: { kind: 'name', retain: '2 fortnights' } } }, 'keys.a.retain:'],
  [{ keys: { operation: { kind: 'exact' } } }, 'keys.operation: Dibs uses this name'],
  [{ keys: { 'a:b': { kind: 'exact' } } }, 'keys.a:b: Use a letter'],
  [{ rules: [{ field: 'keys.nick', in: 'a' }] }, 'rules.0.field: No such key type'],
  [{ rules: [() => [], { field: 'city', in: 'a' }] }, 'rules.1.field:'],
  [{ rules: [{ field: 'data.city' }] }, "rules.0: Give either 'in' or 'notIn'"],
  [{ rules: [{ field: 'data.city', notin: 'a' }] }, 'rules.0.notin: Unknown field'],
  [{ keys: { a: { kind: 'exact', likeness: 'strict' } } }, 'keys.a.likeness:'],
  [{ keys: { a: { kind: 'name', plusTags: 'everywhere' } } }, 'keys.a.plusTags:'],
  [{ keys: { a: { kind: 'username', length: { min: 5, max: 4 } } } }, 'keys.a.length:'],
  [{ keys: { a: { kind: 'username', length: { max: 65 } } } }, 'keys.a.length:'],
  [{ rules: [{ field: 'keys.username.domain', notIn: 'a' }] }, 'rules.0.field: Only an email'],
  [{ rules: [{ field: 'data.city', notIn: 'a', match: 'similar' }] }, 'rules.0.match:'],
  [{ rules: [{ field: 'keys.email', in: 'a', match: 'similar' }] }, 'rules.0.match:'],
  [{ rules: [null] }, 'rules.0:'],
  [{ apiKeys: [{ name: 'a', key: undefined, role: 'read' }] }, 'apiKeys.0.key: Give the key as a string'],
  [{ apiKeys: [{ name: 'a', key: ' ', role: 'read' }] }, 'apiKeys.0.key:'],
  [{ apiKeys: [{ name: 'a', key: 'k' }] }, 'apiKeys.0.role:'],
  [
    { apiKeys: ['read', 'admin'].map((role) => ({ name: role, key: 'k', role })) },
    'apiKeys: List each key once',
  ],
  [{ provision: { ...endpoint, secret: 'hunter2' } }, 'provision.secret:'],
  [{ provision: { ...endpoint, secret: undefined } }, 'provision.secret: Give a secret.'],
  [{ provision: { ...endpoint, url: 'example.com' } }, 'provision.url:'],
  [{ provision: { ...endpoint, url: 'https://a:b@example.com' } }, 'provision.url:'],
  [{ webhooks: [endpoint, endpoint] }, 'webhooks: List each URL once'],
  [{ cleanup: { every: '0s' } }, 'cleanup.every:'],
])('%j is refused with its path', (config, message) => {
  expect(() => parse(config)).toThrow(`config: ${message}`);
});

test('settings treat an empty variable as unset, and trim the API keys', () => {
  expect(readSettings({ PORT: '', DIBS_API_KEYS: ' a, ,b ' })).toMatchObject({
    PORT: 3000,
    DIBS_API_KEYS: ['a', 'b'],
  });
});

test.each([
  ['PORT', '80a'],
  ['PORT', '70000'],
  ['DATABASE_URL', 'mysql://localhost'],
  ['TEMPORAL_TLS', 'perhaps'],
  ['TEMPORAL_UI_URL', 'localhost:8233'],
])('%s=%s is refused by name', (name, value) => {
  expect(() => readSettings({ [name]: value })).toThrow(`${name}: `);
});
