import { randomUUID } from 'node:crypto';
import { mailWorkflowId } from '../../workflows/contract.ts';
import { isSameKey, type ReadKey } from '../model/key.ts';
import type { Idempotency } from '../model/operation.ts';
import { readKeys } from '../model/read-keys.ts';
import type { Channel, NewVerification, TypedDraft } from '../model/verification.ts';
import type { Decision } from '../registry/decision.ts';
import type { Chosen, Verifier } from '../registry/verifier.ts';
import { findRivalClaims } from '../store/claims.ts';
import { createCounter } from '../store/rate-limits.ts';
import { insertVerification } from '../store/verifications.ts';
import { startRun } from '../temporal/runs.ts';
import { tryCode } from '../transactions/verifications.ts';
import type { Services } from './services.ts';

const HOUR_SECONDS = 3600;

/** Tries the code, in a transaction of its own so that a wrong one stays counted. With the right code, plans the write. */
export async function decideConfirmation(
  services: Services,
  verifier: Verifier,
  { channel, id, code, ...chosen }: { channel: Channel; id: string; code: string } & Chosen,
  idempotency?: Idempotency,
): Promise<Decision> {
  const tried = await services.db.transaction((tx) =>
    tryCode(tx, services, { channel, id, code }, idempotency),
  );
  return 'kind' in tried ? tried : verifier.confirm(tried, chosen, idempotency);
}

/**
 * Mails "You already have an account" to somebody who signs up again with their own username and address. The HTTP
 * answer cannot say so, or a stranger could test which address a name belongs to. The mail has its own limit of one an
 * hour, because a stranger could observe `mailsPerHour` being used up.
 */
export async function remindOwner(
  { db, config, digest, temporal }: Services,
  { keys, locale }: Pick<TypedDraft, 'keys' | 'locale'>,
): Promise<void> {
  const { valid } = readKeys(config.keys, keys);
  const claims = await findRivalClaims(
    db,
    valid.map(({ wanted }) => wanted),
  );
  const ownerOf = ({ wanted }: ReadKey) =>
    claims.find((claim) => claim.state === 'owned' && isSameKey(claim, wanted))?.accountId;
  const email = valid.find(({ type }) => type.kind === 'email');
  const owner = email && ownerOf(email);
  if (!owner || !valid.some((key) => key.type.public && ownerOf(key) === owner)) return;
  if (await createCounter(db, 'reminders', 1, HOUR_SECONDS)(digest(`\0limit\0${owner}`))) return;

  const operationId = randomUUID();
  const verification: NewVerification = {
    id: randomUUID(),
    channel: 'public',
    draft: { keys, locale, emailType: email.type.name, reminder: true },
    email: email.key.normalized,
    emailScope: email.wanted.scope,
  };
  await db.transaction((tx) =>
    insertVerification(tx, operationId, verification, config.verification.expiresAfter / 1000),
  );
  await startRun(temporal, 'mailCode', [operationId], {
    operationId,
    workflowId: mailWorkflowId(operationId),
    staticSummary: 'Mail that an address has an account',
  });
}
