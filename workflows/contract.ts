// What callers and workflows agree on. All of it is stored in Temporal's histories, so it holds no private value.

export const TASK_QUEUE = 'dibs';

/** On a shared queue, operations that wait for their further keys would fill every slot that those keys need. */
export const FURTHER_KEYS_QUEUE = 'dibs-further-keys';

export const operationWorkflowId = (operationId: string) => `operation:${operationId}`;

/** A key type's name has no dot, so this cannot be a key's ID. */
export const webhookWorkflowId = (endpoint: string) => `dibs.webhook:${endpoint}`;

export const linksWorkflowId = (provisioner: string) => `dibs.links:${provisioner}`;

export const comparisonWorkflowId = (provisioner: string, id: string) => `dibs.sync:${provisioner}:${id}`;

/**
 * Named for the operation that started the verification. The verification's own id is a secret of whoever asked for it.
 */
export const mailWorkflowId = (operationId: string) => `dibs.mail:${operationId}`;

/** One of an operation's keys, as Temporal knows it: by its type and its workflow ID, and not by its value. */
export interface KeyWorkflow {
  type: string;
  /** Which of the operation's keys of that type it is, from 0. */
  nth?: number;
  workflowId: string;
}

export interface ProvisionerId {
  name: string;
  giveUpAfterMs: number;
}

export interface OperationInput {
  operationId: string;
  /** In the order they are taken. The first is the workflow's own. */
  keys: KeyWorkflow[];
  /** In the order they are called. */
  provisioners?: ProvisionerId[];
  /** Set if there is a provisioner. Version 0.1 writes and reads only this field, and not `provisioners`. */
  giveUpAfterMs?: number;
}

export type ConflictCode = 'taken' | 'pending' | 'retained' | 'similar';

export type Failure =
  | { reason: 'conflict'; field: string; code: ConflictCode }
  | { reason: 'provision_refused'; provisioner?: string; status?: number }
  | { reason: 'provision_failed'; provisioner?: string }
  | { reason: 'cancelled' };

/** `busy`: another operation is taking the key, and may yet fail. */
export type TakeResult = 'reserved' | 'busy' | Failure;

export type OperationResult = { status: 'succeeded' } | { status: 'failed'; failure: Failure };

/** Begins the message of a run that fails because its operation was undone. */
export const UNDONE = 'Undone';

export interface CleanupCounts {
  /** The operations whose recovery was started. */
  operations: number;
  reservations: number;
  retentions: number;
  idempotencyRecords: number;
  verifications: number;
  rateLimits: number;
  /** The closures that were started because a grace period had ended. Absent if there were none. */
  closures?: number;
}

export interface ComparisonProgress {
  /** What comes next. */
  step: 'users' | 'accounts' | 'repairs' | 'done';
  listed: number;
  found: number;
  repaired: number;
}

export interface ScanCounts {
  scanned: number;
  marked: number;
}

/** `rejected`: the mail server will never take this recipient. `ended`: the verification ended first. */
export type Mailed = 'sent' | 'rejected' | 'ended';

export interface Workflows {
  createAccount: (input: OperationInput) => Promise<OperationResult>;
  changeAccount: (input: OperationInput) => Promise<OperationResult>;
  closeAccount: (input: OperationInput) => Promise<OperationResult>;
  createReservation: (input: OperationInput) => Promise<OperationResult>;
  startVerification: (input: OperationInput) => Promise<OperationResult>;
  mailCode: (operationId: string) => Promise<Mailed>;
  reserveFurtherKey: (operationId: string, type: string, nth?: number) => Promise<TakeResult>;
  recoverOperation: (operationId: string) => Promise<OperationResult>;
  cleanUp: () => Promise<CleanupCounts>;
  scanForDuplicates: () => Promise<ScanCounts>;
  deliverEvents: (endpoint: string) => Promise<void>;
  syncLinks: (provisioner: string) => Promise<number>;
  compareUsers: (comparisonId: string) => Promise<ComparisonProgress>;
}
