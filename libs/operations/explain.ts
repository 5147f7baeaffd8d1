import type { Client } from '@temporalio/client';
import type { ConflictCode } from '../../workflows/contract.ts';
import { findObstacle, type DatedClaim } from '../model/claim.ts';
import { isSameKey, keyDigest, keyWorkflowId, type ReadKey } from '../model/key.ts';
import type { Operation } from '../model/operation.ts';
import type { Checker } from '../registry/checker.ts';
import { checkNewKey, type Ban } from '../registry/rules.ts';
import { inspectClaims } from '../store/claims.ts';
import { findFormerOwners, type FormerOwner } from '../store/former-owners.ts';
import { findOperation, findOperationsTaking, findRecentByWorkflowId } from '../store/operations.ts';
import { describeOpenRun, urlOfRun } from '../temporal/runs.ts';
import type { Services } from './services.ts';

/** A healthy run closes this soon after its operation has ended. A write waits longer than that for the workflow ID. */
const CLOSING_MS = 1000;
/** How long to wait for Temporal. After that, the explanation comes from the database alone. */
const ASK_TEMPORAL_MS = 2000;

export interface Explanation {
  /** What a stranger who asked for the key would be told. */
  status: 'free' | 'invalid' | 'not_allowed' | 'not_listed' | ConflictCode;
  /** Given even if somebody holds the key. */
  because?: Ban;
  /** The claim on the key itself, if anybody holds it. */
  holder?: DatedClaim;
  /** The look-alikes that are held, or are being taken. */
  similar: DatedClaim[];
  /** The operations that are in the way. */
  operations: Operation[];
  /** The operation that is taking the key itself. */
  operationId?: string;
  history: FormerOwner[];
  workflowId: string;
  /** The run that is in the way, or else the one that gave the key to its holder. */
  workflowUrl: string | null;
}

type Sources = Pick<Services, 'db' | 'digest' | 'settings'> & {
  checker: Checker;
  /** Needed only for a key that seems free, so a command need not connect beforehand. */
  temporal: () => Promise<Client | undefined>;
};

/** Says all that Dibs knows of a key, for `dibs inspect` and `GET /v1/keys`. */
export async function explainKey(sources: Sources, read: ReadKey): Promise<Explanation> {
  const { db, digest, settings, checker } = sources;
  const { type, wanted } = read;
  const workflowId = keyWorkflowId(wanted, type.public, digest);
  const [claims, recent, history, because] = await Promise.all([
    inspectClaims(db, wanted, wanted.likeness),
    findRecentByWorkflowId(db, workflowId),
    findFormerOwners(db, keyDigest(wanted, digest)),
    checker.findBan(read),
  ]);
  const same = claims.find((claim) => isSameKey(claim, wanted));
  const alike = claims.filter((claim) => claim !== same && (claim.state ?? claim.operationId));

  // An operation that has no claim yet blocks the key all the same, by running under its workflow ID.
  const ids = [same, ...(wanted.refuseSimilar ? alike : [])].flatMap((claim) => claim?.operationId ?? []);
  const claimed = findObstacle(wanted, claims, {});
  const unfinished = await findOperationsTaking(db, ids, wanted);
  const operations = claimed || unfinished.length > 0 ? unfinished : await findStrayRun(sources, workflowId);
  const taking = operations.find(({ id }) => !alike.some(({ operationId }) => operationId === id));

  const obstacle = claimed ?? (operations.length > 0 ? 'busy' : undefined);
  const run = operations[0] ?? recent.find((operation) => same && gave(operation, same));
  // An erased account's id would tie the name that it keeps blocked to the person.
  const discreet = (claim: DatedClaim) => (claim.isErased ? { ...claim, accountId: null } : claim);
  return {
    status: obstacle === 'busy' ? 'pending' : (obstacle ?? judgeUnheld(read, because)),
    because,
    holder: same?.state ? discreet(same) : undefined,
    similar: alike.map(discreet),
    operations,
    operationId: same?.operationId ?? taking?.id,
    history,
    workflowId,
    workflowUrl: run?.runId ? urlOfRun(settings, run) : null,
  };
}

function judgeUnheld(read: ReadKey, ban?: Ban): Explanation['status'] {
  if (checkNewKey(read)[0]?.code === 'invalid') return 'invalid';
  if (!ban) return 'free';
  return (ban.entry ?? ban.reservedName) ? 'not_allowed' : 'not_listed';
}

function gave({ state, accountId, outcome }: Operation, claim: DatedClaim): boolean {
  if (state !== 'succeeded') return false;
  if (outcome?.kind === 'reserved') return claim.state === 'reserved' && outcome.id === claim.reservationId;
  return claim.state === 'owned' && accountId === claim.accountId;
}

/**
 * A run can outlive its operation, if the reply to its start was lost or its worker died. It then still blocks the
 * workflow ID.
 */
async function findStrayRun({ db, temporal }: Sources, workflowId: string): Promise<Operation[]> {
  const client = await temporal();
  const run =
    client && (await describeOpenRun(client, workflowId, undefined, ASK_TEMPORAL_MS).catch(() => undefined));
  const operation = typeof run?.operationId === 'string' && (await findOperation(db, run.operationId));
  if (!operation) return [];
  return isClosing(operation) ? [] : [{ ...operation, workflowId, runId: run.runId }];
}

/** Judged by the database's clock alone, which this process's may differ from. */
function isClosing({ begun, createdAt, finishedAt, ageSeconds }: Operation): boolean {
  const now = createdAt.getTime() + ageSeconds * 1000;
  return begun && finishedAt !== null && now - finishedAt.getTime() < CLOSING_MS;
}
