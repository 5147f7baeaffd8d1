import { findViolations } from '../../../bench/chaos/checker/index.ts';
import { findGaps } from '../../../bench/chaos/report.ts';
import { account, answer, Story } from './history.ts';

const taken = { code: 'conflict', errors: [{ field: 'keys.username', code: 'taken' }] };
const undone = { code: 'provision_failed', errors: [] };
const named = (username) => ({ username });

/** By second 20: A owns pal and has given up ann, B has closed, C owns cat, and R holds dee until second 30. */
function soundStory() {
  const story = new Story();
  story.first = story.create(1, 'create-a', 'A', named('ann'));
  story.write('create-a').answers.unshift(answer(0, 0), answer(0, 503), answer(0, 202));
  story.lookUp(2, 'ANN', story.first);
  story.ask('loser', { kind: 'create', keys: named('Ann') }, answer(2, 409, taken));
  story.create(3, 'create-b', 'B', named('bob'));
  story.close(4, 'close-b', 'B');
  story.lookUp(5, 'bob', undefined);

  story.ask('undone', { kind: 'create', keys: named('cat') }, answer(6, 424, undone));
  story.provision('create', 'op-undone', account('U', 1, 'undone', named('cat')));
  story.provision('undo', 'op-undone', account('U', 1, 'undone', named('cat')));
  story.history.cancelled.push('op-undone');

  story.reserve(7, 'reserve-cat', 'Q', named('cat'), 99);
  story.create(8, 'create-c', 'C', named('cat'), { reservationId: 'Q' });
  story.reserve(9, 'reserve-dee', 'R', named('dee'), 30);
  story.second = story.change(19, 'rename-a', 'A', 2, named('pal'));
  story.history.settled.keys = Object.entries({ pal: 'taken', pa1: 'similar', eve: undefined }).map(
    ([value, refusal]) => ({ type: 'username', value, refusal }),
  );
  return story;
}

function kindsAfter(edit) {
  const story = soundStory();
  edit(story, story.history, story.history.settled);
  return [...new Set(findViolations(story.history).map(({ kind }) => kind))].sort();
}

test.each(
  Object.entries({
    'retries, a lost race, an undo and a consumed reservation': () => undefined,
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
    'an owned key that a check calls free': (_, __, settled) => (settled.keys[0].refusal = undefined),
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
    'a success that is undone at the provisioner': (s) => s.provision('undo', 'op-rename-a', s.second),
  },
  still_blocked: {
    'a key that nobody owns and nobody can have': (_, __, settled) => (settled.keys[2].refusal = 'pending'),
    'an operation that never ends': (_, __, settled) => settled.pendingOperations.push('op-x'),
    'a workflow that never ends': (_, __, settled) => settled.openWorkflows.push('username:eve'),
  },
  feed_differs: {
    'an event that a poller missed': (_, history) => history.followed.splice(2, 1),
    'events that a poller saw in another order': (_, history) => history.followed.reverse(),
    'an event that a poller saw and that is gone': (_, history) => history.followed.push({ id: '99' }),
  },
  crash: {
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
    }),
  )('is no evidence if: %s', (gap, edit) => expect(gapsAfter(edit)).toEqual([gap]));
});
