/** Each step of the story has a second to itself. */
const at = (second) => second * 1000;

export const period = (from, to) => ({ startedAt: at(from), closedAt: at(to) });

export const answer = (second, status, body) => ({
  sentAt: at(second),
  answeredAt: at(second) + 500,
  status,
  body,
});

export function account(id, version, write, values) {
  const held = (value) => ({ value, normalized: value.toLowerCase() });
  const keys = Object.entries(values).map(([type, given]) => {
    const [primary, ...others] = [given].flat().map(held);
    return [type, others.length > 0 ? { ...primary, others } : primary];
  });
  return { id, version, keys: Object.fromEntries(keys), data: { write } };
}

/** Tells a history in which the clients, the feed, the provisioner and the API all agree. */
export class Story {
  history = {
    retentionMs: at(5),
    ...{ writes: [], lookUps: [], cancelled: [], provisioned: [], followed: [], crashed: [] },
    ...{ explanations: [], refused: [], slowRuns: [], outages: [], leaks: [], linkReadings: [] },
    systems: [{ name: 'last' }],
    settled: { feed: [], accounts: [], pendingOperations: [], openWorkflows: [], keys: [] },
  };

  write = (id) => this.history.writes.find((write) => write.id === id);

  ask(id, intent, ...answers) {
    this.history.writes.push({ id, intent, answers });
  }

  announce(second, type, data) {
    const { feed } = this.history.settled;
    const event = {
      id: String(feed.length + 1),
      type,
      timestamp: new Date(at(second) + 250).toISOString(),
      data,
    };
    feed.push(event);
    this.history.followed.push(event);
  }

  provision(action, operationId, account, more) {
    this.history.provisioned.push({ action, operationId, account, provisioner: 'last', ...more });
  }

  /** A call that a link sends. */
  sync(second, action, account, more) {
    const operationId = `sync-${second}`;
    this.provision(action, operationId, account, { at: at(second), ...more });
  }

  /** Lists the operations as the API would, and returns the history. */
  finish() {
    const ids = this.history.provisioned
      .map(({ operationId }) => operationId)
      .filter((id) => id.startsWith('op-'));
    this.history.settled.operations ??= Object.fromEntries(ids.map((id) => [id, { createdAt: 0 }]));
    return this.history;
  }

  /** Suspends or reinstates `before`. Its systems have yet to hear. */
  suspend(second, id, before, kind = 'suspend', grace) {
    const { suspended, closesAt, ...rest } = before;
    const date = grace && { closesAt: new Date(at(second + grace.afterSeconds) + 250).toISOString() };
    const made = {
      ...rest,
      version: before.version + 1,
      ...(kind !== 'reinstate' && { suspended: true }),
      ...date,
    };
    const data = {
      accountId: made.id,
      version: made.version,
      ...(grace ? { ...date, erase: grace.erase } : { reason: id }),
    };
    this.ask(
      id,
      { kind, accountId: made.id, ...grace },
      grace ? answer(second, 204) : answer(second, 200, made),
    );
    this.announce(second, made.suspended ? 'account.suspended' : 'account.reinstated', data);
    this.list(made.id, made);
    return made;
  }

  /** A closure that no client is waiting for. */
  cleanUp(second, accountId, kind) {
    this.close(second, 'cleanup', accountId, kind);
    this.history.writes.pop();
  }

  readLinks(second, accountId, ...links) {
    const { sentAt, answeredAt } = answer(second);
    this.history.linkReadings.push({ accountId, sentAt, answeredAt, links });
  }

  list(id, account) {
    const { settled } = this.history;
    settled.accounts = settled.accounts.filter((other) => other.id !== id).concat(account ?? []);
  }

  /** All that a create or a change leaves behind, but for the client's own record. */
  apply(second, made, operationId = `op-${made.data.write}`) {
    const isNew = made.version === 1;
    this.provision(isNew ? 'create' : 'update', operationId, made, { at: at(second) });
    this.announce(second, isNew ? 'account.created' : 'account.updated', { accountId: made.id, operationId });
    this.list(made.id, made);
  }

  create(second, id, accountId, keys, more) {
    const made = { ...account(accountId, 1, id, keys), scope: more?.scope };
    this.ask(id, { kind: 'create', keys, ...more }, answer(second, 201, made));
    this.apply(second, made);
    return made;
  }

  change(second, id, accountId, version, keys, more) {
    const made = { ...account(accountId, version, id, keys), scope: more?.scope };
    this.ask(id, { kind: 'change', accountId, keys, ...more }, answer(second, 200, made));
    this.apply(second, made);
    return made;
  }

  close(second, id, accountId, kind = 'close') {
    const data = { accountId, operationId: `op-${id}` };
    this.ask(id, { kind, accountId }, answer(second, 204));
    this.provision('delete', data.operationId, account(accountId, 1, id, {}), {
      erase: kind === 'erase',
      at: at(second),
    });
    this.announce(second, 'account.closed', data);
    if (kind === 'erase') this.announce(second, 'account.erased', data);
    this.list(accountId, undefined);
  }

  restore(second, id, accountId, version, keys) {
    const made = account(accountId, version, id, keys);
    this.ask(id, { kind: 'restore', accountId }, answer(second, 200, made));
    this.provision('create', `op-${id}`, made);
    this.announce(second, 'account.restored', { accountId, operationId: `op-${id}` });
    this.list(accountId, made);
  }

  import(second, id, accountId, keys) {
    const made = account(accountId, 1, id, keys);
    this.ask(id, { kind: 'import', accountId, keys }, answer(second, 201, made));
    this.announce(second, 'account.created', { accountId, source: 'import' });
    this.list(accountId, made);
  }

  /** Returns the intent that confirms it. */
  verify(second, id, keys, untilSecond) {
    const attempt = { id: `attempt-${id}`, expiresAt: new Date(at(untilSecond)).toISOString() };
    this.ask(id, { kind: 'verify', keys }, answer(second, 201, attempt));
    this.announce(second, 'reservation.created', { reservationId: `of-${id}`, operationId: `op-${id}` });
    this.history.settled.attempts = { [`op-${id}`]: attempt.id };
    return { kind: 'confirm', keys, attempt, reservationId: `of-${id}` };
  }

  /** Has every call so far reach two provisioners, in the right order. */
  addProvisioner() {
    const names = ['first', 'last'];
    this.history.systems = names.map((name) => ({ name }));
    this.history.provisioned = this.history.provisioned.flatMap((call) =>
      (['undo', 'delete'].includes(call.action) ? names.toReversed() : names).map((provisioner) => ({
        ...call,
        provisioner,
      })),
    );
    return this.history.provisioned;
  }

  explain(second, value, shown) {
    const { sentAt, answeredAt } = answer(second);
    const standing = { normalized: value, state: 'free', similar: [], ...shown };
    this.history.explanations.push({ type: 'username', value, sentAt, answeredAt, shown: standing });
  }

  reserve(second, id, reservationId, keys, untilSecond) {
    const expiresAt = new Date(at(untilSecond)).toISOString();
    this.ask(id, { kind: 'reserve', keys }, answer(second, 201, { id: reservationId, expiresAt }));
    this.announce(second, 'reservation.created', { reservationId, operationId: `op-${id}` });
  }

  extend(second, id, reservationId, untilSecond) {
    const expiresAt = new Date(at(untilSecond)).toISOString();
    this.ask(id, { kind: 'extend', reservationId }, answer(second, 200, { id: reservationId, expiresAt }));
  }

  release(second, id, reservationId) {
    this.ask(id, { kind: 'release', reservationId }, answer(second, 204));
    this.announce(second, 'reservation.released', { reservationId });
  }

  lookUp(second, value, owner) {
    const { sentAt, answeredAt } = answer(second);
    this.history.lookUps.push({ type: 'username', value, sentAt, answeredAt, owner });
  }
}
