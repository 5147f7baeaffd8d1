import { Counter, Gauge, Histogram } from 'prom-client';

export const requestSeconds = new Histogram({
  name: 'dibs_http_request_duration_seconds',
  help: 'Time to answer a request.',
  labelNames: ['method', 'route', 'status'],
  buckets: [0.005, 0.025, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30],
});

export const writeOutcomes = new Counter({
  name: 'dibs_write_outcomes_total',
  help: 'Answers to writes that need an operation, by outcome or cause of refusal.',
  labelNames: ['outcome'],
});

export const compensations = new Counter({
  name: 'dibs_compensations_total',
  help: 'Operations that were begun and then undone.',
  labelNames: ['reason'],
});

export const mails = new Counter({
  name: 'dibs_mails_total',
  help: 'Tries to hand a mail to the mail server, by outcome.',
  labelNames: ['outcome'],
});

export const failovers = new Gauge({
  name: 'dibs_database_failovers',
  help: 'Times that the database has moved to a standby, or been recovered to an earlier time.',
});

export const lostWrites = new Counter({
  name: 'dibs_lost_writes_total',
  help: 'Unfinished writes of which the database had lost a part, after a failover or a restore.',
});

export const provisionerCallSeconds = new Histogram({
  name: 'dibs_provisioner_call_duration_seconds',
  help: "Time that a provisioner took over a call, without the wait in Dibs's own line.",
  labelNames: ['provisioner', 'action', 'outcome'],
  buckets: [0.025, 0.1, 0.25, 1, 2.5, 10, 30],
});
