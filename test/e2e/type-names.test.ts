import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { createHome } from '../support/dibs.ts';
import { errorsOf } from '../support/http.ts';

const [email, username, exact] = ['email', 'username', 'exact'].map((kind) => ({ kind }));

let home;
beforeEach(async () => (home = await createHome()));
afterEach(() => home.close());

async function serveWith(keys, role) {
  await home.configure({ keys });
  return home.serve(role);
}
const formerOwners = async (dibs, type) =>
  (await dibs.get(`/v1/keys?type=${type}&value=former`)).body.history;
const refusal = (text) => ({ code: 1, stderr: expect.stringContaining(text) });

test('a new name stops the start until a rekey renames the type, which keeps every hold', async () => {
  // A name that was once configured, and never used, is new when it comes back.
  await (await serveWith({ email, handle: username }, 'api')).stop();
  let dibs = await serveWith({ email, username, badge: exact });
  const mira = await dibs.register({ username: 'former', email: 'mira@example.com', badge: '1' });
  await dibs.patch(`/v1/accounts/${mira.id}`, { keys: { username: 'Mira' } });
  const reservation = await dibs.reserve({ username: 'soon' });

  await home.configure({ keys: { email, handle: username, badge: exact } });
  expect(await home.cli('serve')).toMatchObject(refusal('dibs rekey --rename username=handle'));
  const rekeys = [[], ['--drop', 'email'], ['--drop', 'typo'], ['--rename', 'username=typo']];
  expect(await Promise.all(rekeys.map((flags) => home.cli('rekey', ...flags)))).toMatchObject(
    ['--rename username=handle', 'Take email out', 'no keys of typo', 'no key type typo'].map(refusal),
  );

  expect((await home.cli('rekey', '--rename', 'username=handle')).stdout).toContain(
    'Renamed username to handle',
  );
  // The process with the old name writes no more.
  expect((await dibs.post('/v1/accounts', { keys: { username: 'mira' } })).status).toBe(503);
  await dibs.stop();

  dibs = await serveWith({ email, handle: username });
  const check = async (handle) => errorsOf(await dibs.post('/v1/checks', { keys: { handle } }));
  expect((await Promise.all(['MIRA', 'rnira', 'former', 'soon'].map(check))).flat()).toEqual(
    ['taken', 'similar', 'retained', 'pending'].map((code) => `keys.handle ${code}`),
  );
  expect(await dibs.owner('handle', 'mira')).toMatchObject({
    version: 3,
    keys: { handle: { value: 'Mira' } },
  });
  expect(await formerOwners(dibs, 'handle')).toMatchObject([{ accountId: mira.id }]);
  await dibs.register({ handle: 'soon' }, { reservation: reservation.id });
});

test('a type that has only gone gets a warning, and can be dropped once no account depends on it', async () => {
  await home.configure({ keys: { email, handle: username, badge: exact } });
  await writeFile(
    join(home.dir, 'seed.csv'),
    'id,email,handle,badge\nmira,mira@example.com,Mira,1\nonly-a-badge,,,2\n',
  );
  await home.cli('import', 'seed.csv');
  const dibs = await serveWith({ email, handle: username });

  expect(dibs.output.stdout).toContain('The database has keys of badge');
  expect(await home.cli('rekey', '--drop', 'badge')).toMatchObject(refusal('only-a-badge'));
  await dibs.delete('/v1/accounts/only-a-badge?erase=true');
  expect(JSON.parse((await home.cli('rekey', '--drop', 'badge', '--json')).stdout).dropped).toEqual({
    badge: 1,
  });
  expect(Object.keys((await dibs.get('/v1/accounts/mira')).body.keys)).toEqual(['email', 'handle']);
});

test('types that share a set are renamed and dropped one by one, with their former owners', async () => {
  let dibs = await serveWith({ email, handle: username, org: { sharesWith: 'handle', upTo: 2 } });
  const mira = await dibs.register({ handle: 'former' });
  await dibs.patch(`/v1/accounts/${mira.id}`, { keys: { handle: 'Mira' } });
  const { id } = await dibs.register({ handle: 'boss', org: ['acme', 'zenith'] });

  await home.configure({ keys: { email, login: username, team: { sharesWith: 'login', upTo: 2 } } });
  expect(await home.cli('rekey', '--rename', 'handle=login')).toMatchObject(refusal('--rename org=team'));
  expect((await home.cli('rekey', '--rename', 'handle=login', '--rename', 'org=team')).code).toBe(0);
  dibs = await home.serve('api');
  const keysOf = async () => (await dibs.get(`/v1/accounts/${id}`)).body.keys;
  expect(await keysOf()).toMatchObject({
    login: { value: 'boss' },
    team: { value: 'acme', others: [{ value: 'zenith' }] },
  });
  expect(errorsOf(await dibs.post('/v1/checks', { keys: { login: 'acrne' } }))).toEqual([
    'keys.login similar',
  ]);
  expect(await formerOwners(dibs, 'login')).toMatchObject([{ accountId: mira.id }]);

  await home.configure({ keys: { email, login: username } });
  expect((await home.cli('rekey', '--drop', 'team')).stdout).toContain('Dropped team, and its 2 keys');
  expect(Object.keys(await keysOf())).toEqual(['login']);
});
