import { findGaps } from '../../../bench/chaos/report.ts';
import { account, answer, period } from './history.ts';
import { kindsAfter, named, soundStory, taken, undone } from './sound.ts';

const conflict = (code, field = 'keys.username') => ({ code: 'conflict', errors: [{ field, code }] });
const refuse = (story, second, username, code, id = 'w') =>
  story.ask(id, { kind: 'create', keys: named(username) }, answer(second, 409, conflict(code)));
const changeOf = (accountId, more) => ({ kind: 'change', accountId, keys: {}, ...more });
const lingering = { workflowId: 'username:eve', operationId: 'op-x', ...period(17, 25) };
const applicant = { email: 'fay@example.com', username: 'fay' };
const transfer = { override: ['retained'] };

function confirm(story, verified) {
  const intent = story.verify(20, 'verify', applicant, 25);
  const made = story.create(21, 'confirm', 'X', applicant, intent);
  made.keys.email.verified = verified;
}

test.each(
  Object.entries({
    'retries, a lost race, an undo and a consumed reservation': () => undefined,
    'one account with two names that look alike': (s) =>
      s.create(20, 'w', 'X', { username: 'pal.2', org: 'pa1.2' }),
    'a key that is taken after its retention': (s) => s.create(25, 'w', 'X', named('ann')),
    'a key that is taken after its reservation': (s) => s.create(31, 'w', 'X', named('dee')),
    'a key that is taken after its release': (s) => {
      s.release(20, 'release', 'R');
      s.create(21, 'w', 'X', named('dee'));
    },
    'a key that is taken after its erasure, and a repeat that is gone': (s) => {
      s.close(20, 'erase', 'C', 'erase');
      s.create(21, 'w', 'X', named('cat'));
      s.write('create-c').answers.push(answer(22, 410));
    },
    'a twin that was refused before the other succeeded': (s) =>
      s.write('rename-a').answers.push(answer(19, 409, { errors: [] })),
    'each conflict that a hold explains': (s) => {
      for (const [name, code] of Object.entries({ ann: 'retained', pa1: 'similar', dee: 'pending' })) {
        refuse(s, 20, name, code, name);
      }
    },
    'racers that lose to one that is undone, or to each other while it is': (s) => {
      s.ask('first', { kind: 'create', keys: named('eve') }, answer(20, 424, undone));
      s.ask(
        'second',
        { kind: 'create', keys: { ...named('eve'), email: 'e' } },
        answer(20, 409, conflict('pending')),
      );
      s.ask(
        'third',
        { kind: 'create', keys: { email: 'e' } },
        answer(20, 409, conflict('pending', 'keys.email')),
      );
    },
    'a key that a lingering run blocks, and is shown to': (s, history) => {
      history.slowRuns.push(lingering);
      refuse(s, 20, 'eve', 'pending');
      s.explain(21, 'eve', { state: 'pending', refusal: 'pending', operationId: 'op-x' });
    },
    'true explanations': (s) => {
      s.explain(20, 'ann', { state: 'retained', refusal: 'retained', accountId: 'A' });
      s.explain(20, 'pa1', {
        refusal: 'similar',
        similar: [{ normalized: 'pal', state: 'owned', accountId: 'A' }],
      });
      s.explain(31, 'dee');
    },
    'other refusals that have a cause': (s, history) => {
      s.ask('closed', changeOf('B'), answer(20, 404));
      s.ask('stale', changeOf('A', { ifVersion: 1 }), answer(20, 412));
      s.ask('expired', { kind: 'extend', reservationId: 'R' }, answer(31, 404));
      s.ask('late', s.verify(20, 'verify', applicant, 25), answer(26, 410), answer(27, 404));
      s.ask('refused', changeOf('A'), answer(20, 422, { code: 'provision_refused' }));
      history.refused.push('refused');
      s.ask('interrupted', changeOf('C'), answer(20, 424, { code: 'cancelled' }));
      history.outages.push({ from: 20_100, to: 20_200 });
    },
    'a restore that meets an erasure, and is then gone': (s) => {
      s.ask('erase', { kind: 'erase', accountId: 'B' }, answer(20, 204));
      s.provision('delete', 'op-erase', account('B', 2, 'erase', {}));
      s.announce(20, 'account.erased', { accountId: 'B', operationId: 'op-erase' });
      s.ask(
        'w',
        { kind: 'restore', accountId: 'B' },
        answer(20, 409, conflict('pending', 'id')),
        answer(21, 410),
      );
    },
    'a transfer': (s) => s.create(20, 'w', 'X', named('ann'), transfer),
    'a restore, and a second closure': (s) => {
      s.restore(20, 'restore', 'B', 3, named('bob'));
      s.close(21, 'close-again', 'B');
    },
    'one badge in two scopes': (s) => {
      for (const scope of ['north', 'south']) s.create(20, scope, scope, { badge: 'b' }, { scope });
    },
    'an import, which no provisioner hears of': (s) => s.import(20, 'row', 'X', { email: 'e' }),
    'a confirmation': (s) => confirm(s, true),
    'two provisioners': (s) => s.addProvisioner(),
    'a webhook that gets events again': (_, history, { feed }) =>
      (history.delivered = [...feed.slice(0, 3), ...feed]),
    'a look-up of either version during a change': (s) => {
      s.lookUp(19, 'ann', s.first);
      s.lookUp(19, 'pal', s.second);
      s.lookUp(19, 'pal', undefined);
    },
  }),
)('accepts %s', (_, edit) => expect(kindsAfter(edit)).toEqual([]));

/** Takes a key for a moment, so that only the history shows it and the final state is sound. */
const borrow = (username) => (story) => {
  story.create(20, 'borrow', 'X', named(username));
  story.close(21, 'give-back', 'X', 'erase');
};
const without = (id) => (call) => call.operationId !== id;

const BROKEN = {
  two_owners: {
    'a second owner that has since left': borrow('CAT'),
    'an owner of a look-alike that has since left': borrow('pa1'),
    'two owners under the types of a shared set': (s) => s.create(20, 'w', 'X', { org: 'cat' }),
    'two owners in one scope': (s) => {
      for (const id of ['X', 'Y']) s.create(20, id, id, { badge: 'b' }, { scope: 'north' });
    },
    "an import of an account's second email": (s) => {
      s.create(20, 'w', 'X', { email: ['e', 'f'] });
      s.import(21, 'row', 'Y', { email: 'f' });
    },
    'a transfer of a key that is owned': (s) => s.create(20, 'w', 'X', named('cat'), transfer),
    'a restore of a key that has gone to another': (s) => {
      s.create(20, 'w', 'X', named('bob'));
      s.restore(21, 'restore', 'B', 3, named('bob'));
    },
    'two owners in the feed alone': (s, history) => {
      borrow('cat')(s);
      const calls = history.provisioned;
      calls.unshift(...calls.splice(-2));
    },
    'two owners at the provisioner alone': (s) => {
      for (const action of ['create', 'undo'])
        s.provision(action, 'op-x', account('X', 1, 'loser', named('cat')));
    },
  },
  hold_broken: {
    'a reserved key that is given away': borrow('dee'),
    'a retained key that is given away': borrow('ann'),
    'an owned key that is reserved': (s) => s.reserve(20, 'w', 'S', named('cat'), 25),
    'a key that is given away during its verification': (s) => {
      s.verify(20, 'verify', applicant, 25);
      s.create(21, 'w', 'X', named('fay'));
    },
    'a stranger who gets between the steps of a transfer': (s) => {
      s.create(20, 'w', 'X', { email: 'e' });
      s.change(21, 'offer', 'X', 2, { email: 'f' }, { retainSeconds: 9 });
      s.create(29, 'stranger', 'Y', { email: 'e' });
    },
    'an extension that is ignored': (s) => {
      s.extend(20, 'extend', 'R', 40);
      s.create(35, 'w', 'X', named('dee'));
    },
  },
  write_lost: {
    'a create with no effect': (s) =>
      s.ask('w', { kind: 'create', keys: named('eve') }, answer(20, 201, account('X', 1, 'w', named('eve')))),
    'a close with no effect': (s) => s.ask('w', { kind: 'close', accountId: 'C' }, answer(20, 204)),
    'an erasure with no effect': (s) => s.ask('w', { kind: 'erase', accountId: 'B' }, answer(20, 204)),
    'a release with no effect': (s) => s.ask('w', { kind: 'release', reservationId: 'R' }, answer(20, 204)),
    'a reservation with no effect': (s) =>
      s.ask('w', { kind: 'reserve', keys: {} }, answer(20, 201, { id: 'S' })),
    'an imported row with no effect': (s) =>
      s.ask('w', { kind: 'import', accountId: 'X', keys: {} }, answer(20, 201)),
    'an account that the API has lost': (s) => s.list('C', undefined),
    'a change that the API has lost': (s) => s.list('C', account('C', 0, 'w', named('cat'))),
  },
  refusal_applied: {
    'a create that was answered 409': (s) => (s.write('create-c').answers = [answer(8, 409)]),
    'a change that was answered 503': (s) => (s.write('rename-a').answers = [answer(19, 503)]),
    'a close that was answered 424': (s) => (s.write('close-b').answers = [answer(4, 424)]),
    'an operation that succeeded after its cancellation': (_, history) =>
      history.cancelled.push('op-rename-a'),
  },
  applied_twice: {
    'one create that made two accounts': (s) => {
      s.apply(30, account('X', 1, 'create-b', named('bob')), 'op-again');
    },
  },
  applied_wrongly: {
    'a create that took only some of its keys': (s) =>
      (s.write('create-c').intent.keys.email = 'c@example.com'),
    'a create that lost its second email': (s) => {
      s.create(20, 'w', 'X', { email: 'e' });
      s.write('w').intent.keys = { email: ['e', 'f'] };
    },
    'a move that left the scope as it was': (s) => (s.write('rename-a').intent.scope = 'north'),
    'a restore with a key that the account never had': (s) => s.restore(20, 'w', 'B', 3, named('fay')),
    'a confirmation that verifies nothing': (s) => confirm(s, false),
    'a ref that is dropped': (s) => (s.addProvisioner()[0].ref = '7'),
    'a change that skipped a version': (s) => s.change(20, 'w', 'C', 3, named('cat')),
    'a change that ignored its If-Match': (s) => (s.write('rename-a').intent.ifVersion = 7),
  },
  answer_changed: {
    'a repeat with another body': (s) => s.write('create-a').answers.push(answer(20, 201, s.second)),
    'a repeat of a success that is refused': (s) => s.write('rename-a').answers.push(answer(20, 412)),
    'a repeat of a failure that is judged afresh': (s) => s.write('undone').answers.push(answer(20, 409)),
    'a 410 for an account that was never erased': (s) => s.write('create-b').answers.push(answer(20, 410)),
  },
  untrue_answer: {
    'an answer that is not what was stored': (s) => (s.write('rename-a').answers[0].body = s.first),
    'one account that two writes closed': (s) =>
      s.ask('w', { kind: 'close', accountId: 'B' }, answer(4, 204)),
    'a stale look-up': (s) => s.lookUp(20, 'ann', s.first),
    'a look-up from the future': (s) => s.lookUp(10, 'pal', s.second),
    'a look-up of what was undone': (s) => s.lookUp(6, 'cat', account('U', 1, 'undone', named('cat'))),
    'a look-up that misses the owner': (s) => s.lookUp(10, 'cat', undefined),
    'a free key that is called taken': (s) =>
      s.ask('w', { kind: 'create', keys: named('bob') }, answer(20, 409, taken)),
    'a free key that is called pending': (s) => refuse(s, 20, 'eve', 'pending'),
    'a key that is called retained after its retention': (s) => refuse(s, 25, 'ann', 'retained'),
    'a key that is called similar to its own holder': (s) => refuse(s, 20, 'ann', 'similar'),
    'an idle account that is called busy': (s) =>
      s.ask('w', changeOf('C'), answer(20, 409, conflict('pending', 'id'))),
    'a 404 for an open account': (s) => s.ask('w', changeOf('C'), answer(20, 404)),
    'a 404 for an account that was open throughout a change': (s) =>
      s.ask('w', changeOf('A'), answer(19, 404)),
    'a 404 for a reservation that stands': (s) =>
      s.ask('w', { kind: 'extend', reservationId: 'R' }, answer(20, 404)),
    'a 412 for the right version': (s) => s.ask('w', changeOf('A', { ifVersion: 2 }), answer(20, 412)),
    'a refusal that no provisioner gave': (s) =>
      s.ask('w', changeOf('A'), answer(20, 422, { code: 'provision_refused' })),
    'a sound request that is called invalid': (s) =>
      s.ask('w', changeOf('A'), answer(20, 422, { code: 'invalid' })),
    'a cancellation out of the blue': (s) =>
      s.ask('w', changeOf('A'), answer(20, 424, { code: 'cancelled' })),
    'a 410 with no erasure': (s) => (s.write('create-c').answers = [answer(8, 410)]),
    'a 410 for an attempt that stands': (s) =>
      s.ask('w', s.verify(20, 'verify', applicant, 25), answer(21, 410)),
    'an explanation that names the wrong holder': (s) =>
      s.explain(20, 'cat', { state: 'owned', refusal: 'taken', accountId: 'A' }),
    'an owned key that a check calls free': (_, __, settled) => (settled.keys[0].refusal = undefined),
  },
  no_winner: {
    'racers that all lose a free key': (s) =>
      ['one', 'two', 'three'].map((id) => refuse(s, 20, 'eve', 'pending', id)),
    'racers that all wait, and then lose': (s) => {
      for (const id of ['one', 'two']) {
        refuse(s, 25, 'eve', 'pending', id);
        s.write(id).answers.unshift(answer(20, 202));
      }
    },
  },
  unexplained: {
    'a refusal with nobody to blame': (s) => s.explain(20, 'eve', { refusal: 'pending' }),
    'a retention that is not shown': (s) => s.explain(20, 'ann'),
    'a reservation that is not shown': (s) => s.explain(20, 'dee'),
    'a look-alike that is not shown': (s) => s.explain(20, 'pa1'),
    'an operation that is not shown': (s, history) => {
      s.create(25, 'w', 'X', named('eve'));
      history.provisioned.at(-1).at = 20_000;
      s.explain(22, 'eve');
    },
    'a lingering run that is not shown': (s, history) => {
      history.slowRuns.push(lingering);
      s.explain(20, 'eve');
    },
  },
  out_of_order: {
    'a create that reaches the last provisioner first': (s) => {
      const calls = s.addProvisioner();
      calls.unshift(...calls.splice(1, 1));
    },
  },
  leak: {
    'a private value in a log': (_, history) => history.leaks.push({ file: 'all-1.1.log', value: 'mail.1@' }),
  },
  unanswered: {
    'a write that stays at 202': (s) => s.ask('w', { kind: 'close', accountId: 'C' }, answer(20, 202)),
  },
  orphan: {
    'an account that only the API has': (s) => s.list('X', account('X', 1, 'w', named('fay'))),
    'an account that no write asked for': (s) => s.apply(20, account('X', 1, 'unknown', named('fay'))),
    'a reservation that nobody was told of': (s) =>
      s.announce(20, 'reservation.created', { reservationId: 'S' }),
    'a create that is never undone at the provisioner': (s) =>
      s.provision('create', 'op-x', account('X', 1, 'loser', named('fay'))),
    'a change that is never undone, but is overwritten': (s) => {
      s.provision('update', 'op-x', account('C', 2, 'loser', named('fay')));
      s.change(20, 'w', 'C', 2, named('cat'));
    },
  },
  provisioner_behind: {
    'a create that the provisioner never heard of': (_, history) =>
      (history.provisioned = history.provisioned.filter(without('op-create-b'))),
    'a closure that the provisioner never heard of': (_, history) =>
      (history.provisioned = history.provisioned.filter(without('op-close-b'))),
    'a create that only the last provisioner heard of': (s) => s.addProvisioner().shift(),
    'a success that is undone at the provisioner': (s) => s.provision('undo', 'op-rename-a', s.second),
  },
  still_blocked: {
    'a key that nobody owns and nobody can have': (_, __, settled) => (settled.keys[2].refusal = 'pending'),
    'an operation that never ends': (_, __, settled) => settled.pendingOperations.push('op-x'),
    'a workflow that never ends': (_, __, settled) => settled.openWorkflows.push('username:eve'),
  },
  feed_differs: {
    'an event that a poller missed': (_, history) => history.followed.splice(2, 1),
    'an event that the webhook missed': (_, history, { feed }) => (history.delivered = feed.slice(1)),
    'events that the webhook got in another order': (_, history, { feed }) =>
      (history.delivered = feed.toReversed()),
    'events that a poller saw in another order': (_, history) => history.followed.reverse(),
    'an event that a poller saw and that is gone': (_, history) => history.followed.push({ id: '99' }),
  },
  unreplayable: {
    'a run that the new version cannot follow': (_, history) => (history.unreplayable = ['username:mira']),
  },
  crash: {
    'an unexpected error that a retry hid': (_, history) => (history.bugs = ['Unexpected TypeError']),
    'a 500': (s) => s.write('create-c').answers.unshift(answer(7, 500)),
    'a process that ended by itself': (_, history) => history.crashed.push('worker-1'),
  },
};

describe.each(Object.entries(BROKEN))('reports as %s', (kind, cases) => {
  test.each(Object.entries(cases))('%s', (_, edit) => expect(kindsAfter(edit)).toContain(kind));
});

describe('a run without violations', () => {
  function gapsAfter(edit) {
    const story = soundStory();
    const run = { options: { faults: 1 }, strikes: [{ hit: false }, { hit: true }], history: story.history };
    edit(story, run);
    return findGaps(run);
  }

  test('is evidence if faults hit and writes of each kind succeeded', () => {
    expect(gapsAfter(() => undefined)).toEqual([]);
  });

  test.each(
    Object.entries({
      'Only 0 of 1 faults hit anything': (_, run) => run.strikes.pop(),
      'Only 7 of 109 writes succeeded': (s) => {
        for (let n = 0; n < 100; n++) s.ask(`w${n}`, { kind: 'create' }, answer(20, 503));
      },
      'No close succeeded': (s) => (s.write('close-b').answers = [answer(4, 503)]),
      'No writes competed for a key': (s) => (s.write('loser').answers = [answer(2, 503)]),
      'No look-up found an owner': (s) => s.history.lookUps.shift(),
      'The search for private values never came across "a log"': (_, run) => (run.unseen = ['a log']),
    }),
  )('is no evidence if: %s', (gap, edit) => expect(gapsAfter(edit)).toEqual([gap]));
});
