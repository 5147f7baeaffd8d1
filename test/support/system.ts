import { once } from 'node:events';
import { createServer } from 'node:http';
import { startReceiver } from './receiver.ts';

const valuesOf = ({ keys, data, suspended = false }) => ({
  keys: Object.fromEntries(Object.entries(keys).map(([type, { value }]) => [type, value])),
  data,
  suspended,
});

/**
 * A user's own system behind an HTTP provisioner, with the habits that careless ones have: it finds a row by the ref that
 * it is sent, only marks it at a closure, and with `refOf` gives the same ref out again. `trouble` may answer in its place.
 */
export async function startSystem({ refOf = (account) => `row-${account.id}`, pageSize = 500 } = {}) {
  const receiver = await startReceiver();
  const rows = new Map();

  function apply({ action, operationId, account, previous, erase, restores }, name) {
    const ref = account.refs?.[name];
    if (action === 'create') {
      const row = { ref: refOf(account), accountId: account.id, operationId, ...valuesOf(account) };
      rows.set(row.ref, row);
      return [201, { ref: row.ref }];
    }
    const all = [...rows.values()];
    const row = ref ? rows.get(ref) : all.find(({ accountId }) => accountId === account.id);
    if (!row) return [200, { missing: action === 'update' }];
    if (action === 'update' || previous) Object.assign(row, valuesOf(action === 'undo' ? previous : account));
    else if (action === 'delete' ? !erase : restores) row.closed = true;
    else rows.delete(row.ref);
    return 204;
  }

  const reader = createServer(async (request, response) => {
    const query = new URL(request.url, 'http://reader').searchParams;
    const status = await system.beforeReading(Object.fromEntries(query));
    if (status) return response.writeHead(status).end();
    const live = [...rows.values()].flatMap(({ closed, ...row }) => (closed ? [] : [row]));
    if (query.has('ref'))
      return response.end(JSON.stringify(live.find(({ ref }) => ref === query.get('ref')) ?? null));
    const rest = live.filter(({ ref }) => ref > query.get('after')).sort((a, b) => (a.ref < b.ref ? -1 : 1));
    const items = rest.slice(0, pageSize);
    response.end(JSON.stringify({ items, next: rest.length > pageSize ? items.at(-1).ref : null }));
  });
  await once(reader.listen(0, '127.0.0.1'), 'listening');
  const read = (query) =>
    `fetch('http://127.0.0.1:${reader.address().port}/?' + new URLSearchParams(${query})).then((answer) => answer.json())`;

  const system = {
    rows,
    trouble: () => undefined,
    beforeReading: () => undefined,
    rowOf: ({ id }) => [...rows.values()].find(({ accountId }) => accountId === id),
    callsFor: ({ id }) => receiver.calls.filter(({ account }) => account.id === id),
    /** The actions that it accepted about an account, in order. */
    heardOf: ({ id }) =>
      receiver.accepted.filter(({ account }) => account.id === id).map(({ action }) => action),
    mend: () => Object.assign(system, { trouble: () => undefined, beforeReading: () => undefined }),

    /** The source of its entry in a configuration. `options` is source too. */
    entry(name, options = '') {
      receiver.answer = async (call) => (await system.trouble(call)) ?? apply(call, name);
      return `{ name: '${name}', ...${JSON.stringify(receiver.endpoint)}, ${options} }`;
    },
    list: `list: ({ after = '' }) => ${read('{ after }')}`,
    find: `find: ({ ref }) => ${read('{ ref }')}`,

    close() {
      reader.closeAllConnections();
      reader.close();
      return receiver.close();
    },
  };
  return system;
}
