import { randomUUID } from 'node:crypto';
import { configSchema } from '../../libs/config/config.ts';
import { openProvisioner } from '../../libs/provisioners/index.ts';

/** An account as a provisioner sees it. */
export const accountOf = (keys, { verified = false, ...rest } = {}) => ({
  id: randomUUID(),
  scope: null,
  data: {},
  updatedAt: new Date().toISOString(),
  keys: Object.fromEntries(
    Object.entries(keys).map(([type, value]) => [type, { value, normalized: value.toLowerCase(), verified }]),
  ),
  ...rest,
});

export const keysOf = (username) => ({ username, email: `${username}@example.com` });

export const createCall = (account, password) => ({
  action: 'create',
  operationId: randomUUID(),
  account,
  ...(password && { secrets: { password } }),
});

/** `keys` are all that the account then has. */
export const updateCall = (previous, keys, { password, ...rest } = {}) => ({
  ...createCall(
    accountOf(keys, { id: previous.id, refs: previous.refs, data: previous.data, ...rest }),
    password,
  ),
  action: 'update',
  previous,
});

export const deleteCall = (account) => ({ ...createCall(account), action: 'delete' });
export const undoCall = ({ secrets, ...call }) => ({ ...call, action: 'undo' });

/** The provisioner of one entry, to be called as a worker would. */
export function openEntry(entry) {
  const config = configSchema.parse({ provision: { name: 'it', ...entry } });
  const provisioner = openProvisioner(config.provision[0], config.keys);
  const memos = new Map();
  function send(call) {
    const { operationId: id } = call;
    const remember = async (memo) => memos.has(id) || memos.set(id, JSON.parse(JSON.stringify(memo)));
    return provisioner.send(call, AbortSignal.timeout(30_000), { remember, memo: memos.get(id) });
  }
  const list = (after) => provisioner.list(after, AbortSignal.timeout(30_000));
  return {
    send,
    list,
    find: (ref) => provisioner.find(ref, AbortSignal.timeout(30_000)),
    /** Every page's users, with `between` run after each page. */
    async listAll(between) {
      const all = [];
      for (let next; next !== null; await between?.(all)) {
        const page = await list(next);
        all.push(...page.items);
        next = page.next;
      }
      return all;
    },
    check: () => provisioner.checkSetUp(AbortSignal.timeout(30_000)),
    /** The account with its ref. */
    async created(keys, { password, ...rest } = {}) {
      const account = accountOf(keys, rest);
      const result = await send(createCall(account, password));
      expect(result).toEqual({ kind: 'done', ref: expect.any(String) });
      return { ...account, refs: { it: result.ref } };
    },
  };
}
