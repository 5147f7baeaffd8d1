import { findViolations } from '../../../bench/chaos/checker/index.ts';
import { account, answer, Story } from './history.ts';

export const taken = { code: 'conflict', errors: [{ field: 'keys.username', code: 'taken' }] };
export const undone = { code: 'provision_failed', errors: [] };
export const named = (username) => ({ username });

/** By second 20: A owns pal and has given up ann, B has closed, C owns cat, and R holds dee until second 30. */
export function soundStory() {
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

export function kindsAfter(edit) {
  const story = soundStory();
  edit(story, story.history, story.history.settled);
  return [...new Set(findViolations(story.finish()).map(({ kind }) => kind))].sort();
}
