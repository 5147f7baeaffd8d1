import { findUnproven } from '../../../bench/chaos/proofs.ts';
import { account, answer } from './history.ts';
import { kindsAfter, named, soundStory, undone } from './sound.ts';

const cat = account('C', 1, 'create-c', named('cat'));
const bob = account('B', 1, 'create-b', named('bob'));
const busy = { code: 'conflict', errors: [{ field: 'id', code: 'pending' }] };
const link = (state, more) => ({ accountId: 'C', provisioner: 'last', state, ...more });

/** Suspends or reinstates an account, and tells its system a second later. */
function suspend(story, second, before, kind = 'suspend', grace) {
  const made = story.suspend(second, `${kind}-${second}`, before, kind, grace);
  story.sync(second + 1, 'update', made);
  return made;
}

const grace = (story, erase) => suspend(story, 20, cat, 'grace', { afterSeconds: 5, erase });

/** A change of C that was sent at second 20, reached its system, and committed after a suspension. */
function changeAcrossSuspension(story, sentAt = 20) {
  const sent = account('C', 2, 'w', named('cat'));
  story.provision('update', 'op-w', sent);
  story.suspend(21, 'suspend', cat);
  const made = { ...sent, version: 3, suspended: true };
  story.ask(
    'w',
    { kind: 'change', accountId: 'C', keys: {}, ifVersion: 1 },
    answer(sentAt, 202),
    answer(23, 200, made),
  );
  story.announce(23, 'account.updated', { accountId: 'C', operationId: 'op-w', version: 3 });
  story.sync(24, 'update', made);
  story.list('C', made);
}

/** A sign-up that its system keeps when it is abandoned, and another that takes its name. */
function abandon(story, takenAt) {
  const lost = account('U', 1, 'lost', named('fay'));
  story.ask('lost', { kind: 'create', keys: named('fay') }, answer(20, 424, undone));
  story.provision('create', 'op-lost', lost);
  story.announce(20, 'operation.abandoned', { accountId: 'U', operationId: 'op-lost' });
  story.create(takenAt, 'w', 'X', named('fay'));
  return () => story.provision('undo', 'op-lost', lost);
}

/** Adds a system that has been told nothing. */
function addSystem({ history }, traits) {
  history.systems.push({ name: 'other', ...traits });
  return { provisioner: 'other' };
}

function addOptional(story) {
  const to = addSystem(story, { optional: true });
  story.sync(20, 'create', story.second, to);
  return to;
}

function undoRestore(story, undo) {
  story.history.systems[0].marks = true;
  story.ask('w', { kind: 'restore', accountId: 'B' }, answer(20, 424, undone));
  story.provision('create', 'op-w', bob, { restores: true });
  story.provision('undo', 'op-w', bob, undo);
}

/** X is given the ref that B had, and B is then erased by a call that has these refs. */
function eraseAfterHeir(story, second, refs) {
  story.create(20, 'w', 'X', named('bob')).refs = { last: 'uid=bob' };
  story.history.provisioned.at(-1).ref = 'uid=bob';
  story.ask('erase', { kind: 'erase', accountId: 'B' }, answer(second, 204));
  story.provision('delete', 'op-erase', { ...bob, refs }, { erase: true, at: second * 1000 });
  story.announce(second, 'account.erased', { accountId: 'B', operationId: 'op-erase' });
}

test.each(
  Object.entries({
    'a suspension and its end': (s) => suspend(s, 22, suspend(s, 20, cat), 'reinstate'),
    'a second suspension, which changes nothing': (s) =>
      s.ask('again', { kind: 'suspend', accountId: 'C' }, answer(25, 200, suspend(s, 20, cat))),
    'a change that commits across a suspension': (s) => changeAcrossSuspension(s),
    'a grace period that is called off': (s) => suspend(s, 22, grace(s), 'reinstate'),
    'a grace period that ends in an erasure, and keeps a change out': (s) => {
      grace(s, true);
      s.ask('w', { kind: 'change', accountId: 'C', keys: {} }, answer(26, 409, busy));
      s.cleanUp(26, 'C', 'erase');
    },
    'a key that a system has twice until an abandoned undo arrives': (s) => abandon(s, 21)(),
    'an abandoned undo that further faults hold up': (s, { outages }) => {
      outages.push({ from: 70_000, to: 80_000 });
      abandon(s, 90)();
    },
    'an optional system that skips to the latest state': (s) => s.sync(21, 'create', cat, addOptional(s)),
    'a system that no account belongs in': (s) => addSystem(s, { needs: 'email' }),
    'a row that is marked again by the undo of its restore': (s) => undoRestore(s, { restores: true }),
    'an erasure without the ref that has gone to another': (s) => eraseAfterHeir(s, 30),
    'a ref that is given out while a call is on its way': (s) => eraseAfterHeir(s, 21, { last: 'uid=bob' }),
    'links that say what is so': (s) => {
      const made = s.suspend(20, 'w', cat);
      s.readLinks(20, 'C', link('in_step'));
      s.readLinks(21, 'C', link('behind'));
      s.sync(22, 'update', made);
      s.readLinks(23, 'C', link('in_step'));
      s.readLinks(23, 'B');
    },
    'a user that is removed by hand, missed and repaired': (s) => {
      s.sync(20, 'tamper', cat, { erase: true });
      s.readLinks(21, 'C', link('in_step'));
      s.announce(22, 'link.missing', { accountId: 'C', provisioner: 'last' });
      s.sync(23, 'create', cat);
    },
    'keys that are unblocked just in time': (_, __, settled) => (settled.unblockedAfterMs = 60_000),
  }),
)('accepts %s', (_, edit) => expect(kindsAfter(edit)).toEqual([]));

const BROKEN = {
  user_lost: {
    'the undo of a restore that erases the marked row': (s) => undoRestore(s),
    'a closure that erases a row which is to be marked': (_, { systems, provisioned }) => {
      systems[0].marks = true;
      provisioned.find(({ action }) => action === 'delete').erase = true;
    },
    "an erasure with a ref that is another account's by now": (s) =>
      eraseAfterHeir(s, 30, { last: 'uid=bob' }),
    'a user that goes missing though nobody removed it': (s) =>
      s.announce(20, 'link.missing', { accountId: 'C', provisioner: 'last' }),
  },
  untrue_link: {
    'a link that is in step before its system has the suspension': (s) => {
      const made = s.suspend(20, 'w', cat);
      s.readLinks(21, 'C', link('in_step'));
      s.sync(22, 'update', made);
    },
    'a link with another ref than its user': (s) => s.readLinks(20, 'C', link('in_step', { ref: '7' })),
    'a user of a closed account that no link shows': (s) => {
      s.sync(20, 'create', bob);
      s.readLinks(21, 'B');
      s.sync(22, 'delete', bob);
    },
  },
  provisioner_behind: {
    'a suspension that never reaches a system': (s) => s.suspend(20, 'w', cat),
    'a suspension that a late call lifts': (s) => {
      suspend(s, 20, cat);
      s.sync(22, 'update', cat);
    },
    'an optional system that lacks an account': (s) => addOptional(s),
    'an edit by hand that no sync repairs': (s) => s.sync(20, 'tamper', { ...cat, data: {} }),
    'an imported account that no sync gives a user': (s, { systems }) => {
      systems[0].drifts = true;
      s.import(20, 'row', 'X', { email: 'e' });
    },
    'a ref that the API has lost': (s) => s.sync(21, 'create', cat, { ...addOptional(s), ref: '7' }),
    'a link that stays behind': (_, __, settled) => (settled.owedLinks = [link('behind')]),
  },
  orphan: {
    'an abandoned sign-up that is never undone': (s) => abandon(s, 21),
    'an account that "when" leaves out, though it is deleted later': (s) => {
      const to = addSystem(s, { needs: 'email' });
      s.sync(20, 'create', cat, to);
      s.sync(21, 'delete', cat, to);
    },
    'a marked row that outlasts its erasure': (s, { systems, provisioned }) => {
      systems[0].marks = true;
      s.close(20, 'w', 'C', 'erase');
      provisioned.at(-1).erase = false;
    },
    'a closure before its grace period has ended': (s) => {
      grace(s);
      s.cleanUp(24, 'C');
    },
    'a closure that was called off': (s) => {
      suspend(s, 22, grace(s), 'reinstate');
      s.cleanUp(26, 'C');
    },
    'an erasure where a closure was asked for': (s) => {
      grace(s);
      s.cleanUp(26, 'C', 'erase');
    },
  },
  write_lost: {
    'a suspension with no effect': (s) =>
      s.ask('w', { kind: 'suspend', accountId: 'C' }, answer(20, 200, cat)),
    'a grace period that never ends': (s) => grace(s),
    'an erasure that an early closure calls off': (s) => {
      grace(s, true);
      s.close(22, 'w', 'C');
    },
  },
  applied_wrongly: {
    'a change that lifts a suspension': (s) => {
      suspend(s, 20, cat);
      s.change(22, 'w', 'C', 3, named('cat'));
    },
    'a change whose If-Match a suspension had outdated': (s) => changeAcrossSuspension(s, 22),
    'a grace period of another length': (s) => {
      suspend(s, 22, grace(s), 'reinstate');
      s.write('grace-20').intent.afterSeconds = 9;
    },
  },
  untrue_answer: {
    'an account that is called busy before its grace period ends': (s) => {
      grace(s);
      s.ask('w', { kind: 'change', accountId: 'C', keys: {} }, answer(22, 409, busy));
      s.cleanUp(26, 'C');
    },
    'a 404 for the suspension of an open account': (s) =>
      s.ask('w', { kind: 'suspend', accountId: 'C' }, answer(20, 404)),
  },
  two_owners: {
    'a key that a system has twice long after an abandon': (s) => abandon(s, 90)(),
    'a key that a system has twice long after the last repair': (s, { outages }) => {
      outages.push({ from: 70_000, to: 80_000 });
      abandon(s, 150)();
    },
  },
  out_of_order: {
    'a write that waits for an optional system': (s) => {
      const to = addOptional(s);
      s.sync(21, 'create', cat, to);
      s.provision('delete', 'op-close-b', bob, to);
    },
  },
  still_blocked: {
    'keys that are unblocked too late': (_, __, settled) => (settled.unblockedAfterMs = 60_001),
  },
};

describe.each(Object.entries(BROKEN))('reports as %s, and as nothing else', (kind, cases) => {
  test.each(Object.entries(cases))('%s', (_, edit) => expect(kindsAfter(edit)).toEqual([kind]));
});

describe('a run proves too little until', () => {
  const mailed = account('C', 2, 'w', { email: 'e' });
  const update = (story, account, previous) =>
    story.provision('update', 'op-rename-a', account, { provisioner: 'profiles', previous });

  test.each(
    Object.entries({
      'No suspend succeeded': (s) => suspend(s, 20, cat),
      'No reinstate succeeded': (s) => suspend(s, 20, cat, 'reinstate'),
      'No grace succeeded': (s) => grace(s),
      'turned "when" true': (s) => update(s, mailed, cat),
      'turned "when" false': (s) => update(s, cat, mailed),
      'told of a suspension': (s) =>
        s.sync(20, 'update', { ...cat, suspended: true }, { provisioner: 'crm' }),
      'ended in a closure': (s) => s.cleanUp(26, grace(s).id),
      'was called off': (s) => suspend(s, 22, grace(s), 'reinstate'),
      'undo of an abandoned write': (s) => {
        abandon(s, 21);
        s.provision('undo', 'op-lost', cat, { at: 22_000 });
      },
      'where rows are marked': (s) => undoRestore(s, { restores: true, provisioner: 'billing' }),
      'ref had gone to another': (s) => {
        s.sync(20, 'create', bob, { provisioner: 'login', ref: 'uid=bob' });
        s.sync(21, 'create', cat, { provisioner: 'login', ref: 'uid=bob' });
        s.sync(22, 'delete', bob, { provisioner: 'login', erase: true });
      },
      'repaired an edited user': (_, history) => (history.repaired = { differs: 1 }),
    }),
  )('it has met the case: %s', (gap, edit) => {
    const story = soundStory();
    const lacksIt = () => findUnproven(story.history, 'all').some((one) => one.includes(gap));
    expect(lacksIt()).toBe(true);
    edit(story, story.history);
    expect(lacksIt()).toBe(false);
  });
});
