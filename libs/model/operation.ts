import type { Progress } from './calls.ts';
import type { Outcome } from './outcome.ts';
import type { Plan } from './plan.ts';

export type Step = 'queued' | 'reserve' | 'provision' | 'commit' | 'close' | 'undo' | 'release' | 'done';

export interface Operation extends Progress {
  id: string;
  /** `direct`: a write of one transaction, with no workflow. Its row only remembers the answer. */
  kind: Plan['kind'] | 'direct';
  state: 'open' | 'undoing' | 'succeeded' | 'failed';
  accountId: string | null;
  /** Null once finished. */
  plan: Plan | null;
  /** The answer. While the operation is undoing, it is the refusal that it will end with. */
  outcome: Outcome | null;
  requestDigest: string | null;
  /** The verification that it confirms. */
  verificationId: string | null;
  /** Whether any step has committed. */
  begun: boolean;
  step: Step;
  /** The provisioner that its present step is about. */
  provisioner: string | null;
  abandoned: boolean;
  /** The name of the API key that asked for it, or that stopped it. */
  actor: string | null;
  lastError: string | null;
  workflowId: string | null;
  runId: string | null;
  createdAt: Date;
  finishedAt: Date | null;
  ageSeconds: number;
}

/** Digests of an Idempotency-Key and of the request that it came with. */
export interface Idempotency {
  /** As it was sent, which is how every release stores it. */
  key: string;
  /** The same key in its other spelling, with quotes or without. */
  alias?: string;
  request: string;
}
