export const SIMPLE_KINDS = ['email', 'username', 'phone', 'name', 'domain', 'exact'] as const;
export type SimpleKind = (typeof SIMPLE_KINDS)[number];

export interface KeyOptions {
  region?: string;
  likeness?: 'standard' | 'strict';
  plusTags?: 'known' | 'everywhere';
  /** In code points of the key. It binds only new claims. */
  length?: { min?: number; max?: number };
}

export type KeyRules = KeyOptions &
  ({ kind: SimpleKind } | { kind: 'composite'; parts: Record<string, SimpleKind> });

export type KeyValue = string | Record<string, string>;

export interface Key<Value extends KeyValue = KeyValue> {
  /** What was typed, trimmed. */
  value: Value;
  /** The identity: equal for every spelling of one key. */
  normalized: string;
  /** Two different keys of one type are similar exactly when they share an entry. */
  likeness: string[];
}

export type Normalized<Value extends KeyValue = KeyValue> =
  { ok: true; key: Key<Value> } | { ok: false; message: string };

export function accept<Value extends KeyValue>(
  value: Value,
  normalized: string,
  likeness: string[] = [],
): Normalized<Value> {
  return { ok: true, key: { value, normalized, likeness: [...new Set(likeness)] } };
}

/** The message reaches logs and pages, so it never quotes the input. */
export function refuse(message: string): Normalized<never> {
  return { ok: false, message };
}
