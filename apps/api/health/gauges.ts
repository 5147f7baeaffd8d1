import { collectDefaultMetrics, Gauge, register, type Registry } from 'prom-client';
import { SITUATIONS } from '../../../libs/model/comparison.ts';
import { LINK_STATES } from '../../../libs/model/link.ts';
import type { Services } from '../../../libs/operations/services.ts';
import { findLatestComplete, findLatestEnded } from '../../../libs/store/comparisons.ts';
import { countLinks, measureLag } from '../../../libs/store/links.ts';
import { measureUnfinished } from '../../../libs/store/operations.ts';
import { measureJobs } from '../../../libs/store/server.ts';
import { endpointId, findDelivery } from '../../../libs/store/webhooks.ts';

/** A scrape must work while the database is down. Its gauges then read NaN, not their last value. */
const orUnknown = (measure: Promise<number>) => measure.catch(() => NaN);

/** Adds the gauges that are read from the database at each scrape, and so are the same on every process. */
export function registerGauges({ db, config, digest }: Services): Registry {
  // An application's tests may start Dibs again in one process, or collect the default metrics themselves.
  for (const metric of register.getMetricsAsArray()) {
    if (metric.name.startsWith('dibs_') && Object.hasOwn(metric, 'collect'))
      register.removeSingleMetric(metric.name);
  }
  if (!register.getSingleMetric('process_start_time_seconds')) collectDefaultMetrics();
  new Gauge({
    name: 'dibs_open_operations',
    help: 'Operations that have not finished.',
    async collect() {
      this.set(await orUnknown(measureUnfinished(db).then(({ count }) => count)));
    },
  });
  new Gauge({
    name: 'dibs_oldest_open_operation_age_seconds',
    help: 'Age of the oldest operation that has not finished, or 0.',
    async collect() {
      this.set(await orUnknown(measureUnfinished(db).then(({ oldestSeconds }) => oldestSeconds)));
    },
  });
  new Gauge({
    name: 'dibs_webhook_lag_seconds',
    help: 'Age of the next event that an endpoint is owed, or 0.',
    labelNames: ['endpoint', 'host'],
    async collect() {
      for (const { url } of config.webhooks) {
        const endpoint = endpointId(url, digest);
        const lag = findDelivery(db, endpoint).then(({ lagSeconds }) => lagSeconds ?? 0);
        this.set({ endpoint, host: new URL(url).host }, await orUnknown(lag));
      }
    },
  });
  new Gauge({
    name: 'dibs_links',
    help: 'Links between accounts and a provisioner, by state.',
    labelNames: ['provisioner', 'state'],
    async collect() {
      for (const { name: provisioner } of config.provision) {
        const counts = await countLinks(db, provisioner).catch(() => undefined);
        for (const state of LINK_STATES) this.set({ provisioner, state }, counts?.[state] ?? NaN);
      }
    },
  });
  new Gauge({
    name: 'dibs_link_lag_seconds',
    help: "How long the provisioner's link that has been behind longest has been so, or 0.",
    labelNames: ['provisioner'],
    async collect() {
      for (const { name } of config.provision)
        this.set({ provisioner: name }, await orUnknown(measureLag(db, name)));
    },
  });
  new Gauge({
    name: 'dibs_sync_findings',
    help: "What the provisioner's last complete sync found and did not repair, by situation.",
    labelNames: ['provisioner', 'situation'],
    async collect() {
      this.reset();
      for (const { name: provisioner } of config.provision) {
        const { found, repaired = {} } =
          (await findLatestComplete(db, provisioner).catch(() => undefined)) ?? {};
        for (const situation of found ? SITUATIONS : []) {
          this.set({ provisioner, situation }, (found?.[situation] ?? 0) - (repaired[situation] ?? 0));
        }
      }
    },
  });
  new Gauge({
    name: 'dibs_sync_failed',
    help: "1 if the provisioner's last sync failed, and otherwise 0.",
    labelNames: ['provisioner'],
    async collect() {
      for (const { name } of config.provision) {
        const hasFailed = findLatestEnded(db, name).then((last) => Number(last?.status === 'failed'));
        this.set({ provisioner: name }, await orUnknown(hasFailed));
      }
    },
  });
  new Gauge({
    name: 'dibs_job_last_success_age_seconds',
    help: 'Time since a job of the cleanup, or the scan for duplicates, last worked.',
    // Prometheus gives every target a label named "job".
    labelNames: ['name'],
    async collect() {
      const jobs = await measureJobs(db).catch(() => undefined);
      if (!jobs) this.reset();
      for (const { name, ageSeconds } of jobs ?? []) this.set({ name }, ageSeconds);
    },
  });
  return register;
}
