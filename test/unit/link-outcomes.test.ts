import { afterCommit } from '../../libs/model/link-outcomes.ts';
import { fallBehind, newLink } from '../../libs/model/link.ts';
import { nextSync } from '../../libs/model/sync.ts';

const account = { id: 'mira', keys: {}, data: {}, version: 2 };

/** The link once a change has committed whose update found no user. `holds` is what the change's plan knew. */
function afterMissing(holds, link, counts) {
  const plan = {
    kind: 'change',
    account,
    previous: { ...account, version: 1 },
    provisioners: [{ name: 'login' }],
    links: [{ name: 'login', wanted: true, holds }],
  };
  return afterCommit([link], plan, { login: { sent: 1, missing: 1, ...counts } })[0];
}

test('a linked user that an update does not find is missing', () => {
  expect(afterMissing('user', newLink('login', 'user', '42'))).toMatchObject({ state: 'missing' });
});

// `dibs sync` can put a link behind after a change is planned, and before that change is recorded.
describe.each(['unknown', 'gone'])('a repair beside a change that was planned with "%s"', (holds) => {
  test('still creates its user, though the update found none', () => {
    const link = afterMissing(holds, fallBehind({ ...newLink('login', 'nothing'), wanted: true }));
    expect(nextSync(link, account, 'sync').call.action).toBe('create');
  });

  test('keeps the user that it created after the update', () => {
    const link = afterMissing(holds, newLink('login', 'user', '42'), { crossed: 1 });
    expect(link).toMatchObject({ holds: 'user', ref: '42', state: 'behind' });
  });
});
