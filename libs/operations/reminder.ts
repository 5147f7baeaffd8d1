import { randomUUID } from 'node:crypto';
import { mailWorkflowId } from '../../workflows/contract.ts';
import { isSameKey } from '../model/key.ts';
import { readKeys, type ReadKey } from '../model/read-keys.ts';
import type { NewVerification, TypedDraft } from '../model/verification.ts';
import { findRivalClaims } from '../store/claims.ts';
import { createCounter } from '../store/rate-limits.ts';
import { insertVerification } from '../store/verifications.ts';
import { startRun } from '../temporal/runs.ts';
import type { Services } from './services.ts';

const HOUR_SECONDS = 3600;

/**
 * Mails "You already have an account" if a sign-up was refused for a name that its own address's account has. The answer
 * cannot say so, or a stranger could test which address a name belongs to. Nor can the mail use up `mailsPerHour`, which
 * a stranger can observe, so it has a limit of its own: one an hour.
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
  const attempt: NewVerification = {
    id: randomUUID(),
    channel: 'public',
    draft: { keys, locale, emailType: email.type.name, reminder: true },
    email: email.key.normalized,
    emailScope: email.wanted.scope,
  };
  await db.transaction((tx) =>
    insertVerification(tx, operationId, attempt, config.verification.expiresAfter / 1000),
  );
  await startRun(temporal, 'mailCode', [operationId], {
    operationId,
    workflowId: mailWorkflowId(operationId),
    staticSummary: 'Mail that an address has an account',
  });
}
