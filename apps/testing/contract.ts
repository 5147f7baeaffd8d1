// The provisioner's contract, as docs/integrations.md states it: a story for each rule.
import type { ProvisionCall } from '../../libs/client/resources.ts';
import { Broken, type Trial } from './trial.ts';

/** An undo has no secrets, and lacks the ref if the create's answer was lost. */
const undoOf = ({ secrets, ...call }: ProvisionCall): ProvisionCall => ({ ...call, action: 'undo' });

export const CONTRACT = {
  async 'A create'(trial) {
    await trial.has(await trial.accepts(trial.create()), 'after its create');
  },

  async 'An update'(trial) {
    const renamed = await trial.accepts(trial.rename(await trial.accepts(trial.create())));
    await trial.has(renamed, 'after a change of its keys');
  },

  async 'A delete'(trial) {
    const account = await trial.accepts(trial.create());
    await trial.accepts(trial.delete(account));
    await trial.lacks(account, 'after its delete');
  },

  async 'A repeated call'(trial) {
    const create = trial.create();
    const [first, again] = [
      await trial.accepts(create),
      await trial.accepts(create, 'the repeat of a create'),
    ];
    if (first.refs?.[trial.name] !== again.refs?.[trial.name]) {
      throw new Broken('The repeat of a create gave another ref than the first time, or none.');
    }
    await trial.has(again, 'after its create was repeated');
    const update = trial.rename(again);
    await trial.accepts(update);
    const renamed = await trial.accepts(update, 'the repeat of an update');
    await trial.has(renamed, 'after its update was repeated');
    await trial.accepts(trial.delete(renamed));
    await trial.lacks(again, 'after two tries of one create, and a delete');
  },

  async 'An undo'(trial) {
    const create = trial.create();
    await trial.accepts(create);
    await trial.accepts(undoOf(create));
    await trial.lacks(create.account, 'after the undo of its create, which had no ref');
    await trial.accepts(undoOf(create), 'the repeat of an undo');

    const account = await trial.accepts(
      trial.create(create.account),
      'a new create of an account that was undone',
    );
    await trial.accepts(undoOf(create), 'the repeat of an undo');
    await trial.has(account, 'after a late undo of an earlier operation with the same account id');
  },

  async 'The undo of an update'(trial) {
    const account = await trial.accepts(trial.create());
    const update = trial.rename(account);
    await trial.accepts(update);
    await trial.accepts(undoOf(update));
    await trial.has(account, 'with its former keys, after the undo of a change');
  },

  async 'An undo without its call'(trial) {
    const lost = trial.create();
    await trial.answers(undoOf(lost), 'the undo of a create that it never got');
    await trial.lacks(lost.account, 'after an undo alone');

    const account = await trial.accepts(trial.create());
    await trial.answers(undoOf(trial.create(account)), 'the undo of a create that it never got');
    await trial.answers(undoOf(trial.rename(account)), 'the undo of an update that it never got');
    await trial.has(account, "after the undos of other operations' calls, which never came");
  },

  async 'A call after its undo'(trial) {
    async function sendLate(call: ProvisionCall) {
      await trial.answers(undoOf(call));
      await trial.answers(call, `a late ${call.action}`);
      if (trial.looksAgain) await trial.answers(undoOf(call));
    }
    const create = trial.create();
    await sendLate(create);
    await trial.lacks(create.account, 'after a create that came behind its own undo');

    const account = await trial.accepts(trial.create());
    await sendLate(trial.rename(account));
    await trial.has(account, 'with its former keys, after an update that came behind its own undo');
  },

  async 'A restore'(trial) {
    const account = await trial.accepts(trial.create());
    await trial.accepts(trial.delete(account));
    const restored = await trial.accepts(trial.restore(account), 'the create that restores a closed account');
    await trial.has(restored, 'after its restore');
    await trial.accepts(trial.delete(restored));
    await trial.lacks(restored, 'after it was restored and closed again');

    const restore = trial.restore(account);
    await trial.accepts(restore, 'the create that restores a closed account');
    await trial.accepts(undoOf(restore));
    await trial.lacks(account, 'after the undo of its restore');
  },

  async 'A second delete'(trial) {
    const account = await trial.accepts(trial.create());
    const closure = trial.delete(account);
    await trial.accepts(closure);
    await trial.accepts(closure, 'the repeat of a delete');
    await trial.accepts(
      { ...trial.delete(account), erase: true },
      'the erasure of an account that it had deleted',
    );
    await trial.accepts(trial.delete(trial.create().account), 'the delete of an account that it never had');
    await trial.lacks(account, 'after its deletes');

    // A system that keeps deleted users may refuse their keys to others.
    const heir = trial.create({ ...trial.newAccount(), keys: account.keys });
    if ((await trial.answers(heir)).kind === 'refused') return;
    const withRef = await trial.accepts(heir, 'the repeat of a create');
    await trial.accepts({ ...trial.delete({ ...account, refs: undefined }), erase: true });
    await trial.has(withRef, 'after the erasure of the closed account that had its keys before');
  },
} satisfies Record<string, (trial: Trial) => Promise<void>>;
