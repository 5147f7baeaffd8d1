// The only file that loads OpenTelemetry's SDK, and it is itself loaded only if an endpoint is set.
import { defaultTextMapGetter, ROOT_CONTEXT, SpanKind, SpanStatusCode } from '@opentelemetry/api';
import { setGlobalErrorHandler, W3CTraceContextPropagator } from '@opentelemetry/core';
import { OTLPTraceExporter } from '@opentelemetry/exporter-trace-otlp-http';
import {
  defaultResource,
  detectResources,
  envDetector,
  resourceFromAttributes,
} from '@opentelemetry/resources';
import { BasicTracerProvider, BatchSpanProcessor } from '@opentelemetry/sdk-trace-base';
import { systemCause } from './fault.ts';
import type { Log } from './log.ts';
import { within } from './patience.ts';
import { useTracer } from './tracing.ts';

const KINDS = { server: SpanKind.SERVER, internal: SpanKind.INTERNAL, client: SpanKind.CLIENT };

/** A collector that is down must not use up the time that a process has to stop. */
const FLUSH_TIMEOUT_MS = 3000;

/** Turns traces on. The SDK reads the OTEL_ variables itself. Returns the function that sends the last spans. */
export function exportTraces(log: Log): () => Promise<unknown> {
  setGlobalErrorHandler((error) => {
    const cause =
      typeof error === 'object' && typeof error.code === 'number' ? `HTTP ${error.code}` : systemCause(error);
    log.warn({ cause }, 'Spans were not exported');
  });
  const provider = new BasicTracerProvider({
    resource: defaultResource()
      .merge(resourceFromAttributes({ 'service.name': 'dibs' }))
      .merge(detectResources({ detectors: [envDetector] })),
    spanProcessors: [new BatchSpanProcessor(new OTLPTraceExporter())],
  });
  const tracer = provider.getTracer('dibs');
  const propagator = new W3CTraceContextPropagator();

  useTracer((name, { kind, parent, attributes }) => {
    const context = propagator.extract(ROOT_CONTEXT, { traceparent: parent }, defaultTextMapGetter);
    const span = tracer.startSpan(name, { kind: KINDS[kind], attributes }, context);
    const { traceId, spanId, traceFlags } = span.spanContext();
    return {
      traceparent: `00-${traceId}-${spanId}-${traceFlags.toString(16).padStart(2, '0')}`,
      end(ending) {
        span.updateName(ending.name ?? name).setAttributes(ending.attributes ?? {});
        if (ending.failure) span.setStatus({ code: SpanStatusCode.ERROR, message: ending.failure });
        span.end();
      },
    };
  });
  return () => within(FLUSH_TIMEOUT_MS, provider.shutdown()).catch(() => undefined);
}
