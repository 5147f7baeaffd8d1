import { setTimeout as sleep } from 'node:timers/promises';
import { createHome } from '../../support/dibs.ts';
import { startMailbox } from '../../support/mailbox.ts';
import { until } from '../../support/until.ts';
import { nameCommits, startProxy, TAG, UUID } from './commits.ts';
import { startSystem } from './system.ts';

/** Every account has a login, and is in another system if its data says so. A call to `slow` may hang for long. */
const OPTIONS = { login: {}, billing: {}, slow: { timeout: '30s' }, crm: { required: false } };
export const SYSTEMS = Object.keys(OPTIONS);
export const belongs = ({ data }, name) => name === 'login' || data[name] === true;

const UNSETTLED = `
  SELECT plan::text AS row FROM operations WHERE finished_at IS NULL
  UNION ALL SELECT account_id FROM provisioner_links WHERE state = 'behind' OR turn_ends_at > now()`;

/** Gives all who ask within `ms` the result of one later `read`. */
function shared(read, ms = 200) {
  let next;
  return () => (next ??= sleep(ms).then(() => ((next = undefined), read())));
}

/** One ordinary `dibs serve`, whose database and provisioners report to the trial that each commit or call is about. */
export async function startRig() {
  const trials = new Map();
  const untagged = [];
  /** The commits that were not made or refused as planned. */
  const surprises = [];
  const mailbox = await startMailbox();
  const systems = await Promise.all(SYSTEMS.map((name) => startSystem(name, trials)));
  const entries = SYSTEMS.map((name, index) => ({ name, ...systems[index].endpoint, ...OPTIONS[name] }));
  const config = `const belongs = ${belongs};
  export default {
    provision: ${JSON.stringify(entries)}.map((entry) => ({ ...entry, when: (account) => belongs(account, entry.name) })),
    verification: { from: 'dibs@example.com' },
    signUp: { limits: { requestsPerMinute: 1e6, signUpsPerHour: 1e6 } },
    cleanup: { every: '1d' },
  }`;
  const home = await createHome({ config, env: { SMTP_URL: mailbox.url } });
  const proxy = await startProxy(home.databaseUrl, ({ tag, name, row, isMade }) => {
    const trial = trials.get(tag);
    if (!trial) return void untagged.push(name);
    const fault = trial.reach('commit', name);
    if (isMade === (fault === 'before')) surprises.push({ tag, name, fault, isMade });
    for (const id of row.match(UUID) ?? []) trial.ids.add(id);
    return fault !== undefined;
  });
  const dibs = await home.serve('all', { DATABASE_URL: proxy.url });
  await nameCommits(home);

  const feed = new Map();
  const trigger = (id) => [id, shared(() => home.temporal.schedule.getHandle(id).trigger(), 1000)];
  const triggers = Object.fromEntries(['dibs.cleanup', 'dibs.duplicates'].map(trigger));
  return {
    home,
    dibs,
    mailbox,
    trials,
    untagged,
    surprises,
    /** The tags of the trials for which Dibs still has work to do. */
    unsettled: shared(async () => {
      const rows = await home.sql(UNSETTLED);
      // That may have seen a commit before the proxy has. Its notice has arrived by now, and is read in this pause.
      await sleep(1);
      return [...rows, ...proxy.underWay.values()].map(({ row, tag }) => tag ?? TAG.exec(row)?.[0]);
    }),
    /** Every event so far, each with its `text`. */
    events: shared(async () => {
      const { body } = await dibs.get(`/v1/events?limit=1000&after=${[...feed.keys()].at(-1) ?? 0}`);
      for (const event of body.items) feed.set(event.id, { ...event, text: JSON.stringify(event.data) });
      return [...feed.values()];
    }),
    /** Runs a scheduled job now and then, until `isDone`. */
    async schedule(id, isDone) {
      await until(async () => (await isDone()) || void (await triggers[id]()));
    },
    async close() {
      await home.close();
      await Promise.all([proxy, mailbox, ...systems].map((server) => server.close()));
    },
  };
}
