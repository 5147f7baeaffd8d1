import type { Settings } from '../../libs/config/settings.ts';
import type { readFailure } from '../../libs/mail/failure.ts';
import type { Outcome, Refusal } from '../../libs/model/outcome.ts';
import type { Log } from '../../libs/telemetry/log.ts';
import { compensations, mails, writeOutcomes } from '../../libs/telemetry/metrics.ts';
import type { Failure } from '../../workflows/contract.ts';

/** Takes an object, so that the compiler finds a label that is left out. */
const every = <Label extends string>(labels: Record<Label, 0>) => Object.keys(labels);

const UNDONE = { conflict: 0, provision_refused: 0, provision_failed: 0, cancelled: 0 } as const;

const WRITE_OUTCOMES = every<Exclude<Outcome['kind'], 'refused'> | Refusal['reason'] | 'unfinished'>({
  ...UNDONE,
  created: 0,
  changed: 0,
  reserved: 0,
  extended: 0,
  verifying: 0,
  done: 0,
  unfinished: 0,
  bad_request: 0,
  invalid: 0,
  not_found: 0,
  gone: 0,
  precondition_failed: 0,
  idempotency_key_reused: 0,
  wrong_code: 0,
  service_unavailable: 0,
});

const MAIL_OUTCOMES = every<ReturnType<typeof readFailure>['outcome'] | 'sent'>({
  sent: 0,
  failed: 0,
  bad_recipient: 0,
  message_refused: 0,
});

/**
 * Prometheus's increase() ignores the first value of a new series, so without these zeros an alert would miss the first
 * failure.
 */
export function startCountersAtZero(): void {
  for (const outcome of WRITE_OUTCOMES) writeOutcomes.inc({ outcome }, 0);
  for (const reason of every<Failure['reason']>(UNDONE)) compensations.inc({ reason }, 0);
  for (const outcome of MAIL_OUTCOMES) mails.inc({ outcome }, 0);
}

/** Loads OpenTelemetry only if an endpoint is set. Returns the function that sends the last spans. */
export async function startTraces(settings: Settings, log: Log): Promise<() => unknown> {
  const endpoint = settings.OTEL_EXPORTER_OTLP_TRACES_ENDPOINT ?? settings.OTEL_EXPORTER_OTLP_ENDPOINT;
  const off = () => undefined;
  if (endpoint === undefined || settings.OTEL_SDK_DISABLED?.toLowerCase() === 'true') return off;
  // A platform may set the variable for every container, so one that Dibs cannot use does not keep it from starting.
  if (!/^https?:\/\//.test(endpoint) || !URL.canParse(endpoint)) {
    log.warn('Traces are off: the OTLP endpoint is not a URL such as http://collector:4318');
    return off;
  }
  const { exportTraces } = await import('../../libs/telemetry/otlp.ts');
  return exportTraces(log);
}
