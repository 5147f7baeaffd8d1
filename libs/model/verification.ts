import type { KeyValue } from '../keys/index.ts';
import type { Data } from './data.ts';

/** The routes that a verification was started through. Only the same ones can confirm it. */
export type Channel = 'api' | 'public';

/** As typed, so that it is read by the key rules that hold when it is confirmed. */
export interface TypedDraft {
  keys: Record<string, KeyValue>;
  scope?: string | null;
  data?: Data;
  /** The key that the code proves. */
  emailType: string;
  /** The language of its mail. */
  locale?: string;
  /** The caller's own reservation, which the verification presents, and neither extends nor releases. */
  reservation?: string;
  /** Set if the verification exists only to mail somebody that they already have an account. Nobody is given its id. */
  reminder?: true;
}

export interface NewVerification {
  id: string;
  channel: Channel;
  draft: TypedDraft;
  /** Normalized. */
  email: string;
  /** Empty unless the address's type is scoped. */
  emailScope: string;
  accountId?: string;
  reservationId?: string;
  /** The earlier verification for the same details whose code it shares. */
  codeFrom?: string;
}

export interface Verification {
  id: string;
  channel: Channel;
  /** Null once it has ended or expired. */
  draft: TypedDraft | null;
  email: string | null;
  accountId: string | null;
  reservationId: string | null;
  wrongTries: number;
  secondsLeft: number;
  expiresAt: Date;
  /** The id from which its code is derived: its own, or that of an earlier verification for the same details. */
  codeFrom: string;
  /** Its mail has failed, and is being retried. */
  mailDelayed: boolean;
  /**
   * Its mail failed, so it does not count against the mailbox's limit until the mail is sent or somebody guesses at the
   * code.
   */
  refunded: boolean;
}
