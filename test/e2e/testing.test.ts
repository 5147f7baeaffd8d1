import { startDibs } from 'dibs/testing';

describe('startDibs', () => {
  let dibs, calls, isDown;
  const keys = { username: 'mira', email: 'mira@example.com' };

  beforeAll(async () => {
    const handle = ({ action }) => {
      if (isDown) throw new Error('Down');
      calls.push(action);
    };
    const apiKeys = [{ name: 'shop', key: 'k'.repeat(32), role: 'read' }];
    const verification = { send: () => calls.push('send') };
    dibs = await startDibs({ config: { apiKeys, verification, provision: [{ name: 'users', handle }] } });
  });
  beforeEach(async () => {
    await dibs.reset();
    [calls, isDown] = [[], false];
  });
  afterAll(() => dibs.stop());

  test("runs the configuration's functions here, and hands over each mail with its code", async () => {
    const { value: attempt } = await dibs.client.verifications.create({ keys });
    await dibs.client.verifications.create({ keys: { email: 'noor@example.com' } });
    const [noors, miras] = [await dibs.nextMail('Noor@example.com'), await dibs.nextMail()];
    expect(miras).toMatchObject({ to: keys.email, text: expect.stringContaining(miras.code) });
    expect(dibs.mails).toEqual(expect.arrayContaining([noors, miras]));
    expect((await dibs.client.verifications.confirm(attempt.id, { code: miras.code })).ok).toBe(true);
    expect(calls).toEqual(['create']);
    expect((await fetch(`${dibs.url}/v1/accounts`)).status).toBe(401);
  });

  test('forgets accounts, their ids and idempotency keys, lists, events and mails at a reset', async () => {
    const { client, mails } = dibs;
    await client.accounts.create({ id: 'one', keys }, { idempotencyKey: 'same' });
    await client.lists.add('banned', 'noor');
    await client.verifications.create({ keys: { email: 'noor@example.com' } });
    await dibs.nextMail();
    await dibs.reset();

    const pages = [client.accounts, client.lists, client.events].map((all) => all.list().page());
    expect([mails, ...(await Promise.all(pages)).map(({ items }) => items)]).toEqual([[], [], [], []]);
    const again = await client.accounts.create(
      { id: 'one', keys, data: { n: 2 } },
      { idempotencyKey: 'same' },
    );
    expect(again.value).toMatchObject({ version: 1, data: { n: 2 } });
  });

  test('frees the keys of a write that is stuck at a reset', async () => {
    isDown = true;
    await expect(dibs.client.accounts.create({ keys }, { timeoutMs: 2000 })).rejects.toThrow(
      'No final answer',
    );
    await dibs.reset();
    isDown = false;
    expect((await dibs.client.accounts.create({ keys })).ok).toBe(true);
    expect(calls).toEqual(['create']);
  });

  test('names a mistake in the configuration', async () => {
    await expect(startDibs({ config: { keys: { colour: { kind: 'colour' } } } })).rejects.toThrow(
      'keys.colour',
    );
  });
});
