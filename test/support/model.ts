export const KEY_TYPES = {
  username: { kind: 'username' },
  org: { sharesWith: 'username' },
  email: { kind: 'email', upTo: 2, retainLatest: 100 },
  seat: { kind: 'name', scoped: true, retainLatest: 100 },
};

const RETAINED_NAMES = 3;
const MOST_LASTING_FIRST = ['taken', 'retained', 'similar', 'pending'];

const notFound = { status: 404, errors: [] };
const shapeOf = (key) => key.replaceAll('1', 'l');
const isName = (type) => type === 'username' || type === 'org';
const keyOf = (type, value, scope) => ({
  type,
  value,
  set: isName(type) ? 'names' : type === 'seat' ? `seats of ${scope}` : type,
  key: value.toLowerCase(),
});
const isSame = (a) => (b) => a.set === b.set && a.key === b.key;
const flatten = (keys, scope) =>
  Object.entries(keys).flatMap(([type, values]) =>
    [values ?? []].flat().map((value) => keyOf(type, value, scope)),
  );

function describeKeys(keys) {
  const described = {};
  for (const { type, value, key, verified } of keys) {
    const one = { value, normalized: key, verified };
    if (described[type]) (described[type].others ??= []).push(one);
    else described[type] = one;
  }
  return described;
}

/**
 * What the API should do with one request at a time, for ASCII keys of `KEY_TYPES`: a username or an org is retained and
 * refuses look-alikes, and the others do neither. Each method returns the answer to expect.
 */
export class Model {
  /** { type, set, key, value, holder, state }, oldest first. */
  holds = [];
  formerOwners = [];
  accounts = new Map();
  reservations = new Map();
  events = [];

  create(id, typed, reservation, { scope, override, verified } = {}) {
    const keys = this.vouch(flatten(typed, scope), verified);
    const errors = [
      ...this.obstacles(keys, { reservation, override }),
      ...(this.accounts.has(id) ? ['id taken'] : []),
    ];
    if (errors.length > 0) return { status: 409, errors: errors.sort() };
    this.accounts.set(id, { state: 'open', version: 1, keys: [], scope });
    this.own(id, keys);
    this.events.push('account.created');
    return { ...this.read(id), status: 201 };
  }

  change(id, changes, reservation, ifVersion, { override, verified, retainSeconds, ...rest } = {}) {
    const account = this.accounts.get(id);
    if (account?.state !== 'open') return notFound;
    if (ifVersion && ifVersion !== account.version) return { status: 412, errors: [] };
    const scope = rest.scope ?? account.scope;
    const had = account.keys.map((held) => ({ ...held, ...keyOf(held.type, held.value, scope) }));
    const given = this.vouch(flatten(changes, scope), verified, had);
    // One value replaces only the primary.
    const stays = (held) =>
      !(held.type in changes) ||
      (typeof changes[held.type] === 'string' &&
        had.find(({ type }) => type === held.type) !== held &&
        !given.some(isSame(held)));
    const keys = [...given, ...had.filter(stays)];
    if (keys.length === 0) return { status: 422, errors: ['keys invalid'] };
    const twice = given
      .filter((key) => keys.filter(isSame(key)).length > 1)
      .map(({ type }) => `keys.${type} taken`);
    const errors = [...twice, ...this.obstacles(keys, { account: id, reservation, override })];
    if (errors.length > 0) return { status: 409, errors: errors.sort() };
    Object.assign(account, { scope, version: account.version + 1 });
    this.own(id, keys, retainSeconds);
    this.events.push('account.updated');
    return this.read(id);
  }

  close(id, retainSeconds) {
    const account = this.accounts.get(id);
    if (account?.state !== 'open') return notFound;
    Object.assign(account, { state: 'closed', version: account.version + 1, atClosure: account.keys });
    this.own(id, [], retainSeconds);
    this.events.push('account.closed');
    return { status: 204 };
  }

  restore(id, typed) {
    const account = this.accounts.get(id);
    if (!account) return notFound;
    if (account.state === 'erased') return { status: 410, errors: [] };
    if (account.state === 'open') return { status: 409, errors: ['id taken'] };
    const retained = account.atClosure.filter((key) => this.holds.find(isSame(key))?.holder === id);
    const keys = this.vouch(typed ? flatten(typed, account.scope) : retained);
    if (keys.length === 0) return { status: 422, errors: ['keys invalid'] };
    const errors = this.obstacles(keys, { account: id });
    if (errors.length > 0) return { status: 409, errors };
    Object.assign(account, { state: 'open', version: account.version + 1 });
    this.own(id, keys);
    this.events.push('account.restored');
    return this.read(id);
  }

  erase(id, keep) {
    const account = this.accounts.get(id);
    if (!account) return notFound;
    if (account.state === 'erased') return { status: 204 };
    const kept = this.holds.filter(({ holder, type }) => holder === id && type === keep);
    this.close(id);
    this.events.push('account.erased');
    account.state = 'erased';
    this.drop(({ holder }) => holder === id);
    this.take(id, kept, 'retained');
    this.formerOwners = this.formerOwners.filter(({ holder }) => holder !== id);
    return { status: 204 };
  }

  endRetention(type, value) {
    const hold = this.holds.find(isSame(keyOf(type, value)));
    if (hold?.state !== 'retained') return notFound;
    this.drop((other) => other === hold);
    this.events.push('retention.ended');
    return { status: 204 };
  }

  reserve(id, typed, { accountId: account, override } = {}) {
    if (account && this.read(account).status === 404) return notFound;
    const keys = flatten(typed);
    const errors = this.obstacles(keys, { account, override });
    if (errors.length > 0) return { status: 409, errors };
    this.reservations.set(id, typed);
    this.take(
      id,
      keys.filter((key) => !account || this.holds.find(isSame(key))?.holder !== account),
      'reserved',
    );
    this.events.push('reservation.created');
    return { status: 201, body: { id, keys: describeKeys(keys) } };
  }

  extend(id) {
    const held = this.holds.filter(({ holder }) => holder === id);
    return held.length > 0 ? { status: 200, body: { id, keys: describeKeys(held) } } : notFound;
  }

  release(id) {
    if (this.extend(id).status === 404) return notFound;
    this.drop(({ holder }) => holder === id);
    this.events.push('reservation.released');
    return { status: 204 };
  }

  /** Every reservation and retention runs out. */
  elapse() {
    this.drop(({ state }) => state !== 'owned');
  }

  read(id) {
    const { state, version, keys } = this.accounts.get(id) ?? {};
    return state === 'open' ? { status: 200, body: { id, version, keys: describeKeys(keys) } } : notFound;
  }

  owner(type, value) {
    const hold = this.holds.find(isSame(keyOf(type, value)));
    return hold?.state === 'owned' ? hold.holder : undefined;
  }

  explain(type, value, scope) {
    const key = keyOf(type, value, scope);
    const { state = 'free', holder } = this.holds.find(isSame(key)) ?? {};
    const accountId = ['open', 'closed'].includes(this.accounts.get(holder)?.state) ? holder : undefined;
    return { state, accountId, history: this.formerOwners.filter(isSame(key)).map(({ holder }) => holder) };
  }

  conflicts(typed, claimant) {
    return this.obstacles(flatten(typed), claimant);
  }

  obstacles(keys, { account, reservation, override = [] }) {
    const errors = keys.flatMap((key) => {
      // Whoever holds a key may keep it, whatever look-alikes have been let in beside it.
      const same = this.holds.find(isSame(key));
      if (same && [account, reservation].includes(same.holder)) return [];
      const codes = this.holds.map((hold) => {
        if (hold.set !== key.set || hold.holder === account) return undefined;
        if (hold === same) return { owned: 'taken', retained: 'retained', reserved: 'pending' }[hold.state];
        if (!isName(key.type) || shapeOf(hold.key) !== shapeOf(key.key)) return undefined;
        return hold.state === 'reserved' ? 'pending' : 'similar';
      });
      const code = MOST_LASTING_FIRST.find((one) => codes.includes(one) && !override.includes(one));
      return code ? `keys.${key.type} ${code}` : [];
    });
    return [...new Set(errors)].sort();
  }

  vouch(keys, types = [], had = []) {
    const was = (key) => had.some((held) => held.verified && held.type === key.type && isSame(key)(held));
    return keys.map((key) => ({ ...key, verified: types.includes(key.type) || was(key) }));
  }

  own(id, keys, retainSeconds) {
    const account = this.accounts.get(id);
    const lost = account.keys.filter((key) => !keys.some(isSame(key)));
    this.formerOwners.push(...lost.map((key) => ({ ...key, holder: id })));
    this.drop(({ holder, state }) => holder === id && state === 'owned');
    this.take(
      id,
      lost.filter(({ type }) => retainSeconds ?? isName(type)),
      'retained',
    );
    this.take(id, keys, 'owned');
    account.keys = keys;
    for (const type of ['username', 'org']) {
      const retained = this.holds.filter(
        (hold) => hold.holder === id && hold.type === type && hold.state === 'retained',
      );
      this.drop((hold) => retained.slice(0, -RETAINED_NAMES).includes(hold));
    }
  }

  take(holder, keys, state) {
    for (const key of keys) {
      const before = this.holds.find(isSame(key));
      if (before?.state === 'retained' && before.holder !== holder) this.events.push('retention.ended');
      this.drop(isSame(key));
      this.holds.push({ ...key, holder, state });
    }
  }

  drop(matches) {
    this.holds = this.holds.filter((hold) => !matches(hold));
  }
}
