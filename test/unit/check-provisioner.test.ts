import { once } from 'node:events';
import { createServer } from 'node:http';
import { checkProvisioner } from '../../apps/testing/check-provisioner.ts';
import { provisionListener } from '../../libs/client/index.ts';

const refuse = (message) => ({ refusal: [{ field: 'keys', code: 'no', message }] });
const nameOf = (account) => account.keys.username.value;

/** A provisioner that keeps the contract, but for the defect that is named. */
function systemWith(defect) {
  const users = [];
  const [states, deleted] = [new Map(), new Set()];
  const find = ({ id }) => users.find((user) => user.id === id);
  const remove = (user) => user && users.splice(users.indexOf(user), 1);

  const actions = {
    create({ account }, state) {
      if (state && defect === 'refuses a repeat') return refuse('Taken.');
      if (deleted.has(account.id) && defect === 'refuses a deleted id') return refuse('This id was used.');
      if (deleted.has(account.id) && defect === 'takes a restore for a repeat') return {};
      if (!state || defect === 'inserts a repeat') users.push({ id: account.id, name: nameOf(account) });
      return {};
    },
    update({ account }) {
      if (defect !== 'ignores updates') find(account).name = nameOf(account);
    },
    undo({ account, previous }, state) {
      if (!state && defect === 'throws at an unknown undo') throw new Error('No such operation');
      if (state !== 'done' && defect !== 'undoes by account id') return;
      if (!previous) remove(find(account));
      else if (find(account) && defect !== 'keeps an undone change') find(account).name = nameOf(previous);
    },
    delete({ account }) {
      const user =
        defect === 'deletes by name' ? users.find(({ name }) => name === nameOf(account)) : find(account);
      if (!user && defect === 'throws at a second delete') throw new Error('No such user');
      if (remove(user)) deleted.add(account.id);
    },
  };

  function handle(call) {
    let state = states.get(call.operationId);
    if (state === 'undone' && call.action !== 'undo') {
      if (defect !== 'has no fence') return refuse('Too late.');
      state = undefined;
    }
    const result = actions[call.action](call, state);
    states.set(call.operationId, call.action === 'undo' ? 'undone' : 'done');
    return result;
  }
  const exists = (account) =>
    users.filter(({ id, name }) => id === account.id && name === nameOf(account)).length;
  return { users, handle, exists };
}

function check(defect, entry) {
  const { handle, exists } = systemWith(defect);
  return checkProvisioner({ handle, ...entry }, { exists });
}

test('passes a provisioner that keeps the contract, and leaves no user', async () => {
  const { users, handle, exists } = systemWith();
  expect([await checkProvisioner({ handle }, { exists }), users]).toEqual([{ ok: true, problems: [] }, []]);
});

test.each([
  ['inserts a repeat', 'A repeated call: The account is there 2 times after its create was repeated.'],
  ['refuses a repeat', 'A repeated call: It refused the repeat of a create. keys: Taken.'],
  ['throws at an unknown undo', /^An undo without its call: It failed 3 times .* No such operation$/],
  ['undoes by account id', /^An undo without its call: The account is missing/],
  ['has no fence', /^A call after its undo: The account is there/],
  ['refuses a deleted id', /^A restore: It refused/],
  ['takes a restore for a repeat', 'A restore: The account is missing after its restore.'],
  ['throws at a second delete', /^A second delete: It failed 3 times .* No such user$/],
  ['deletes by name', /^A second delete: The account is missing after the erasure/],
  ['ignores updates', /^An update: /],
  ['keeps an undone change', /^The undo of an update: /],
])('fails one that %s', async (defect, problem) => {
  const { ok, problems } = await check(defect);
  expect(problems).toContainEqual(expect.stringMatching(problem));
  expect(ok).toBe(false);
});

test('passes one with no fence if its entry has lookAgainAfter', async () => {
  expect(await check('has no fence', { lookAgainAfter: '30s' })).toEqual({ ok: true, problems: [] });
});

test('checks an endpoint with signed calls, and gives one problem if no create works', async () => {
  const [secret, wrong] = ['right', 'wrong'].map((word) => `whsec_${btoa(word.repeat(6))}`);
  const { handle, exists } = systemWith('has no fence');
  const server = createServer(provisionListener({ handle }, { secret })).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const url = `http://127.0.0.1:${server.address().port}`;
  const reports = [
    await checkProvisioner({ url, secret }, { exists }),
    await checkProvisioner({ url, secret: wrong }, { exists }),
  ];
  server.close().closeAllConnections();
  expect(reports.map(({ problems }) => problems)).toEqual([
    [expect.stringMatching(/^A call after its undo/)],
    [expect.stringMatching(/^A create: .*HTTP 401/)],
  ]);
});

test('sends the sample and the secrets', async () => {
  const calls = [];
  const sample = (word) => ({ keys: { org: word }, data: { plan: 'free' } });
  await checkProvisioner(
    { handle: (call) => void calls.push(call), secrets: ['pin'] },
    { exists: () => false, sample },
  );
  const account = { keys: { org: { value: expect.any(String) } }, data: { plan: 'free' } };
  expect(calls[0]).toMatchObject({ action: 'create', account, secrets: { pin: expect.any(String) } });
});

test("throws for a mistake of the test's own", async () => {
  const { handle } = systemWith();
  await expect(checkProvisioner({ handle })).rejects.toThrow('needs a function, exists');
  await expect(checkProvisioner({ handle }, { exists: () => ({ rows: [] }) })).rejects.toThrow(
    'exists must return',
  );
  await expect(checkProvisioner({ handel: handle }, { exists: () => true })).rejects.toThrow('handel');
});
