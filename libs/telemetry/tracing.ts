// Spans are opened by hand, and carry only names and ids of Dibs's own: an automatic one would record `?value=`.
import { AsyncLocalStorage } from 'node:async_hooks';
import { describeFault } from './fault.ts';

export type SpanAttributes = Record<string, string | number | undefined>;

export interface SpanStart {
  kind: 'server' | 'internal' | 'client';
  /** A W3C `traceparent`. Without a valid one, the span begins a trace. */
  parent: string | undefined;
  attributes?: SpanAttributes;
}

export interface Span {
  traceparent: string;
  /** `failure` is a text that quotes nothing. */
  end(ending: { name?: string; attributes?: SpanAttributes; failure?: string }): void;
}

export type Tracer = (name: string, start: SpanStart) => Span;

let tracer: Tracer | undefined;
const current = new AsyncLocalStorage<string>();

/** Until this is called, nothing here costs anything. */
export function useTracer(given: Tracer): void {
  tracer = given;
}

export const isTracing = () => tracer !== undefined;

/** The `traceparent` of the span that the calling code runs in. */
export const currentTraceparent = () => current.getStore();

/** For a span that does not end with a promise. Returns nothing if traces are off. */
export const openSpan = (name: string, start: SpanStart) => tracer?.(name, start);

/** Runs `work` as the current span. `describe` adds attributes from its result. */
export async function inSpan<Result>(
  name: string,
  start: SpanStart,
  work: () => Promise<Result>,
  describe?: (result: Result) => SpanAttributes,
): Promise<Result> {
  const span = tracer?.(name, start);
  if (!span) return work();
  try {
    const result = await current.run(span.traceparent, work);
    span.end({ attributes: describe?.(result) });
    return result;
  } catch (error) {
    span.end({ failure: describeFault(error) });
    throw error;
  }
}
