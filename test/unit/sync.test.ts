import { fallBehind, newLink } from '../../libs/model/link.ts';
import { afterAccepted, nextSync } from '../../libs/model/sync.ts';

const account = { id: 'mira', scope: null, keys: {}, data: {}, version: 1 };
const wanting = (wanted, link) => fallBehind({ ...link, wanted });

/** The calls that bring a link in step, if the provisioner accepts each, and what the link holds afterwards. */
function settle(link, calls = []) {
  const sync = link.state === 'behind' && nextSync(link, account, `call ${calls.length}`);
  if (!sync) return { calls, holds: link.holds };
  return settle(afterAccepted(sync.link, sync, {}), [...calls, sync.call.action]);
}

describe('an account that is closed while its create is unanswered', () => {
  const creating = nextSync(wanting(true, newLink('crm', 'nothing')), account, 'create');
  const undoing = nextSync(wanting(false, creating.link), account, 'unused');

  test('has that create undone, and then gets a delete', () => {
    expect(settle(undoing.link)).toEqual({ calls: ['undo', 'delete'], holds: 'remains' });
  });

  test.each([
    ['during', () => afterAccepted(wanting(true, undoing.link), undoing, {})],
    ['just after', () => wanting(true, afterAccepted(undoing.link, undoing, {}))],
  ])('gets a new user if it is restored %s the undo', (_, restored) => {
    expect(settle(restored())).toEqual({ calls: ['create'], holds: 'user' });
  });
});
