import { findUntold } from '../../libs/model/calls.ts';

const entry = (name, required = true) => ({ name, required, secrets: [], giveUpAfter: 1000 });
const CONFIGURED = [entry('users'), entry('billing'), entry('crm', false)];
const planOf = (kind, names, rest) => ({
  kind,
  account: {},
  provisioners: names?.map((name) => ({ name })),
  ...rest,
});
const untold = (plan, calls = {}, provisionerCalled = false, configured = CONFIGURED) =>
  findUntold({ plan, calls, provisionerCalled }, configured).map(({ name }) => name);

const SENT = { sent: 1 };

describe.each(['create', 'change'])('the undo of a %s', (kind) => {
  const plan = planOf(kind, ['users', 'billing']);

  test.each([
    ['nobody, before any call', {}, []],
    ['only those that were called', { users: SENT }, ['users']],
    ['the last one first', { users: SENT, billing: SENT }, ['billing', 'users']],
    ['nobody who has accepted it', { users: SENT, billing: { ...SENT, told: 1 } }, ['users']],
    ['one that has failed to accept it', { users: { ...SENT, unheard: 3 } }, ['users']],
    ['one that refused the call', { users: { ...SENT, harmless: 1 } }, ['users']],
    ['nobody outside the plan', { users: SENT, crm: SENT }, ['users']],
  ])('is owed to %s', (_, calls, names) => {
    expect(untold(plan, calls, 'users' in calls)).toEqual(names);
  });

  test('is owed to a provisioner that has since left the configuration', () => {
    expect(untold(plan, { users: SENT }, true, [])).toEqual(['users']);
  });

  test('is owed to all if a worker of 0.1 made a call, since it did not say to whom', () => {
    expect(untold(plan, {}, true)).toEqual(['billing', 'users']);
    expect(untold(plan, { billing: { told: 1 } }, true)).toEqual(['users']);
  });

  test('is owed to those of the configuration if the plan is of 0.1, and names none', () => {
    expect(untold(planOf(kind), {}, true, [entry('only')])).toEqual(['only']);
  });
});

describe("a closure's delete", () => {
  test('is owed to all, the last one first, until each has accepted it', () => {
    const plan = planOf('close', ['users', 'billing']);
    expect(untold(plan)).toEqual(['billing', 'users']);
    expect(untold(plan, { billing: { told: 1 } })).toEqual(['users']);
  });

  test('is also owed to a required provisioner that the plan had not heard of', () => {
    expect(untold(planOf('close', ['users']))).toEqual(['billing', 'users']);
    expect(untold(planOf('close', ['users'], { links: [{ name: 'billing' }] }))).toEqual(['users']);
  });
});

test('nothing is owed for a reservation, or once the plan has gone', () => {
  expect([untold({ kind: 'reserve' }, {}, true), untold(null, { users: SENT }, true)]).toEqual([[], []]);
});
