import { Clients } from '../../../bench/chaos/clients.ts';
import { readFeeds } from '../../../bench/chaos/survey.ts';

/** An idle cluster with one event, to which a second is added just before the given read of the feed. */
function clusterWithLateEvent(beforeRead) {
  const feed = [{ id: '1', data: {} }];
  const delivered = [...feed];
  let reads = 0;
  const api = {
    async list(path, { after = '0' } = {}) {
      if (path !== '/v1/events') return [];
      delivered.push(...feed.slice(delivered.length));
      if (++reads === beforeRead) feed.push({ id: '2', data: {} });
      return feed.slice(Number(after));
    },
  };
  return { apis: [api, api], webhook: { delivered }, provisioners: { isIdle: true }, openRuns: () => [] };
}

test.each([1, 2, 3, 4])('an event that comes before read %i reaches every reader', async (read) => {
  const cluster = clusterWithLateEvent(read);
  const both = [
    { id: '1', data: {} },
    { id: '2', data: {} },
  ];

  const feeds = await readFeeds(cluster, new Clients(cluster.apis, undefined, 'basic'));

  expect(feeds).toEqual({ feed: both, followed: both, delivered: both });
});
