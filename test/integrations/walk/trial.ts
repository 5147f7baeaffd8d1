import { randomUUID } from 'node:crypto';
import { UUID } from './commits.ts';
import { SYSTEMS } from './rig.ts';

/** One write, with accounts and keys of its own, and at most one fault. */
export class Trial {
  /** The commits and calls since `begin`, as `{kind, name, nth}`. */
  points = [];
  /** The UUIDs in its rows, by which the events that name no account are found. */
  ids = new Set();
  /** The paths and bodies of its requests. */
  sent = '';
  /** What each provisioner holds for it, by ref. */
  users = Object.fromEntries(SYSTEMS.map((name) => [name, new Map()]));

  constructor(rig) {
    const tag = `walk${String(rig.trials.size).padStart(4, '0')}`;
    rig.trials.set(tag, this);
    Object.assign(this, { rig, tag, id: tag, otherId: `${tag}-other`, path: `/v1/accounts/${tag}` });
    Object.assign(this, { name: tag, newName: `${tag}new`, email: `${tag}@example.com` });
  }

  /** Ends the set-up. `fault` is one of the points, with its `side`. */
  begin(fault) {
    Object.assign(this, { points: [], fault });
  }

  /** Notes a commit or a call. Returns 'before' or 'after' if it is the one to fail. */
  reach(kind, name) {
    const nth = this.points.filter((point) => point.name === name).length + 1;
    this.points.push({ kind, name, nth });
    if (this.fault?.name !== name || this.fault.nth !== nth) return undefined;
    this.hasFired = true;
    return this.fault.side;
  }

  /** Returns a function that sends this request, always under the same Idempotency-Key. */
  request(method, path, body) {
    const headers = { 'Idempotency-Key': randomUUID(), Prefer: 'wait=60' };
    const { dibs } = this.rig;
    this.sent += JSON.stringify([path, body]);
    return () => (method === 'delete' ? dibs.delete(path, headers) : dibs[method](path, body, headers));
  }

  /** A write that the set-up takes for granted. */
  async given(method, path, body) {
    const answer = await this.request(method, path, body)();
    if (answer.status >= 300) throw new Error(`The set-up got ${JSON.stringify(answer)}`);
    await this.settled();
    return answer.body;
  }

  register(rest) {
    return this.given('post', '/v1/accounts', { id: this.id, keys: { username: this.name }, ...rest });
  }

  /** Sends a write whose call to `slow` hangs. Returns its operation's id, and a promise of its answer. */
  async stuck(method, path, body) {
    const answer = this.request(method, path, body)();
    const id = await new Promise((resolve) => {
      this.holding = (name, { action, operationId }) => {
        if (name !== 'slow' || action === 'undo') return undefined;
        resolve(operationId);
        return answer;
      };
    });
    return { id, answer };
  }

  async settled() {
    const endsAt = Date.now() + 120_000;
    while ((await this.rig.unsettled()).includes(this.tag))
      if (Date.now() > endsAt) throw new Error('An operation or a link never settled');
  }

  async events() {
    const names = [this.tag, ...this.ids];
    return (await this.rig.events()).filter(({ text }) => names.some((name) => text.includes(name)));
  }

  /** All that the API and the provisioners say of its accounts and keys. */
  async look() {
    const read = async (path) => (await this.rig.dibs.get(path)).body;
    const keys = {};
    for (const key of ['name', 'newName', 'email'].filter((one) => this.sent.includes(this[one]))) {
      const type = this[key].includes('@') ? 'email' : 'username';
      const { state, accountId, operationId, history } = await read(
        `/v1/keys?type=${type}&value=${this[key]}`,
      );
      keys[key] = { state, accountId, operationId, history };
    }
    // A confirmation gives the account an id of Dibs's choice.
    const id = keys.name?.accountId ?? this.id;
    const ids = this.sent.includes(this.otherId) ? [id, this.otherId] : [id];
    const accounts = await Promise.all(ids.map((one) => read(`/v1/accounts/${one}`)));
    return {
      keys,
      accounts: accounts.filter(({ version }) => version),
      links: (await read(`/v1/links?accountId=${id}`)).items,
      users: Object.fromEntries(SYSTEMS.map((name) => [name, Object.fromEntries(this.users[name])])),
    };
  }

  /** Leaves out what differs between two trials of one write: tags, random ids and times. */
  anonymous(value) {
    const text = JSON.stringify(value, (_name, one) => one ?? null)
      .replaceAll(this.tag, 'TAG')
      .replace(UUID, 'UUID')
      .replace(/\d{4}-\d\d-\d\dT[\d:.]+Z/g, 'TIME');
    return JSON.parse(text);
  }
}
