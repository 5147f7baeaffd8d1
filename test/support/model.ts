const RETAINED_USERNAMES = 3;
const MOST_LASTING_FIRST = ['taken', 'retained', 'similar', 'pending'];

const notFound = { status: 404, errors: [] };
const shapeOf = (key) => key.replaceAll('1', 'l');
const describeKeys = (keys, more) =>
  Object.fromEntries(
    Object.entries(keys).map(([type, value]) => [type, { value, normalized: value.toLowerCase(), ...more }]),
  );

/**
 * What the API should do with one request at a time, for ASCII keys and the default rules: a username is retained and
 * refuses look-alikes, and an email does neither. Each method returns the answer to expect.
 */
export class Model {
  /** { type, key, holder, state }, oldest first. */
  holds = [];
  accounts = new Map();
  reservations = new Map();
  events = [];

  create(id, keys, reservation) {
    const errors = [...this.conflicts(keys, { reservation }), ...(this.accounts.has(id) ? ['id taken'] : [])];
    if (errors.length > 0) return { status: 409, errors: errors.sort() };
    this.accounts.set(id, { state: 'open', version: 1, keys: {} });
    this.own(id, keys);
    this.events.push('account.created');
    return { ...this.read(id), status: 201 };
  }

  change(id, changes, reservation, ifVersion) {
    const account = this.accounts.get(id);
    if (account?.state !== 'open') return notFound;
    if (ifVersion && ifVersion !== account.version) return { status: 412, errors: [] };
    const keys = Object.fromEntries(
      Object.entries({ ...account.keys, ...changes }).filter(([, value]) => value),
    );
    if (Object.keys(keys).length === 0) return { status: 422, errors: ['keys invalid'] };
    const errors = this.conflicts(keys, { account: id, reservation });
    if (errors.length > 0) return { status: 409, errors };
    account.version++;
    this.own(id, keys);
    this.events.push('account.updated');
    return this.read(id);
  }

  close(id) {
    if (this.accounts.get(id)?.state !== 'open') return notFound;
    this.own(id, {});
    this.accounts.get(id).state = 'closed';
    this.events.push('account.closed');
    return { status: 204 };
  }

  erase(id) {
    const account = this.accounts.get(id);
    if (!account) return notFound;
    this.close(id);
    if (account.state === 'closed') this.events.push('account.erased');
    account.state = 'erased';
    this.drop(({ holder }) => holder === id);
    return { status: 204 };
  }

  reserve(id, keys) {
    const errors = this.conflicts(keys, {});
    if (errors.length > 0) return { status: 409, errors };
    this.reservations.set(id, keys);
    this.take(id, keys, 'reserved');
    this.events.push('reservation.created');
    return { ...this.extend(id), status: 201 };
  }

  extend(id) {
    const held = this.holds.filter(({ holder }) => holder === id);
    const keys = Object.fromEntries(held.map(({ type }) => [type, this.reservations.get(id)[type]]));
    return held.length > 0 ? { status: 200, body: { id, keys: describeKeys(keys) } } : notFound;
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
    if (state !== 'open') return notFound;
    return { status: 200, body: { id, version, keys: describeKeys(keys, { verified: false }) } };
  }

  owner(type, value) {
    const key = value.toLowerCase();
    return this.holds.find((hold) => hold.type === type && hold.key === key && hold.state === 'owned')
      ?.holder;
  }

  conflicts(keys, { account, reservation }) {
    const errors = Object.entries(keys).flatMap(([type, value]) => {
      const key = value.toLowerCase();
      const codes = this.holds.map((hold) => {
        if (hold.type !== type || hold.holder === account) return undefined;
        if (hold.key === key) {
          if (hold.holder === reservation) return undefined;
          return { owned: 'taken', retained: 'retained', reserved: 'pending' }[hold.state];
        }
        if (type !== 'username' || shapeOf(hold.key) !== shapeOf(key)) return undefined;
        return hold.state === 'reserved' ? 'pending' : 'similar';
      });
      const code = MOST_LASTING_FIRST.find((one) => codes.includes(one));
      return code ? `keys.${type} ${code}` : [];
    });
    return errors.sort();
  }

  own(id, keys) {
    const account = this.accounts.get(id);
    this.drop(({ holder, state }) => holder === id && state === 'owned');
    if (account.keys.username) this.take(id, { username: account.keys.username }, 'retained');
    this.take(id, keys, 'owned');
    account.keys = keys;
    const retained = this.holds.filter(({ holder, state }) => holder === id && state === 'retained');
    this.drop((hold) => retained.slice(0, -RETAINED_USERNAMES).includes(hold));
  }

  take(holder, keys, state) {
    for (const [type, value] of Object.entries(keys)) {
      const key = value.toLowerCase();
      this.drop((hold) => hold.type === type && hold.key === key);
      this.holds.push({ type, key, holder, state });
    }
  }

  drop(matches) {
    this.holds = this.holds.filter((hold) => !matches(hold));
  }
}
