import { randomUUID } from 'node:crypto';
import type { Config } from '../config/config.ts';
import { findObstacle } from '../model/claim.ts';
import type { Idempotency } from '../model/operation.ts';
import { conflict, NO_SUCH_ACCOUNT, refuse, refuseInvalid } from '../model/outcome.ts';
import type { Secrets } from '../model/secrets.ts';
import type { Channel, TypedDraft, Verification } from '../model/verification.ts';
import { findOpenAccount } from '../store/accounts.ts';
import { findRivalClaims } from '../store/claims.ts';
import type { Sql } from '../store/database.ts';
import { findByIdempotencyKey, findConfirmation } from '../store/operations.ts';
import { findEarlierHold } from '../store/verifications.ts';
import type { Checker } from './checker.ts';
import { refuseOrPlan, type Decision } from './decision.ts';
import type { Planner } from './planner.ts';
import { findConfirmedElsewhere, findEarlierCode } from './same-details.ts';

export const ENDED = refuse('gone', 'This attempt has expired or ended. Start again to get a new code.');
export const BEING_CONFIRMED = refuse('conflict', 'This attempt is being confirmed.', [
  conflict('id', 'pending'),
]);
const NEEDS_ONE_EMAIL = {
  field: 'keys',
  code: 'invalid',
  message: 'Give exactly one key of the kind email: the code goes there.',
};

const alreadyGiven = (type: string) => ({
  field: `keys.${type}`,
  code: 'invalid',
  message: 'The attempt has a key of this type already. Leave it out.',
});

type Asked = Omit<TypedDraft, 'emailType'> & { accountId?: string; ttlSeconds?: number };

/** What a confirmation may add to its verification. */
export interface Chosen {
  secrets?: Secrets;
  /** Of types that the verification left out. */
  keys?: TypedDraft['keys'];
}

/** Decides the start and the confirmation of a verification, which proves an address by a mailed code. */
export class Verifier {
  constructor(
    private readonly services: { db: Sql; config: Config },
    private readonly checker: Checker,
    private readonly planner: Planner,
  ) {}

  async start(channel: Channel, { accountId, ttlSeconds, ...typed }: Asked): Promise<Decision> {
    const { db, config } = this.services;
    const previous = accountId ? await findOpenAccount(db, accountId) : undefined;
    if (accountId && !previous) return NO_SUCH_ACCOUNT;

    const publicOnly = channel === 'public';
    const data = typed.data ?? previous?.data ?? {};
    const draft = { ...typed, scope: typed.scope ?? previous?.scope, data, previous, publicOnly };
    const assessment = await this.checker.check(draft);
    const { broken, conflicts, given, wanted, scope } = assessment;
    const emailTypes = Object.keys(typed.keys).filter((type) => config.keys.get(type)?.kind === 'email');
    if (emailTypes.length !== 1) return refuseInvalid([NEEDS_ONE_EMAIL, ...broken, ...conflicts]);
    const email = given.find(({ type }) => type.kind === 'email');
    if (!email) return refuseInvalid([...broken, ...conflicts]);

    // Holding the address would let a stranger lock out its owner. Holding a private key would show that it was free.
    const others = wanted.filter(
      (key) => key !== email.wanted && (!publicOnly || config.keys.get(key.set)?.public),
    );
    // A key that the account's own claims already block for everybody else needs no hold.
    const claims = previous ? await findRivalClaims(db, others) : [];
    const own = claims.filter((claim) => claim.accountId === accountId);
    // A confirmation can present only one reservation, so the caller's own must hold whatever is to be held.
    const keys = typed.reservation ? [] : others.filter((key) => !findObstacle(key, own, {}));

    const verification = {
      channel,
      draft: { ...typed, emailType: email.type.name },
      email: email.key.normalized,
      emailScope: email.wanted.scope,
      accountId,
    };
    // Somebody who asks again shares the hold of their first verification. That one stays open, or a stranger could end
    // it just by asking.
    const reservation = conflicts.length > 0 ? await findEarlierHold(db, verification, keys) : undefined;
    const reservationId = reservation ?? randomUUID();
    return refuseOrPlan(reservation ? await this.checker.check({ ...draft, reservation }) : assessment, {
      kind: 'verify',
      keys,
      id: reservationId,
      scope,
      ttlSeconds: ttlSeconds ?? config.verification.expiresAfter / 1000,
      verification: {
        ...verification,
        id: randomUUID(),
        reservationId: keys.length > 0 ? reservationId : undefined,
        codeFrom: await findEarlierCode(db, config, verification, scope),
      },
    });
  }

  /** For a verification whose code was right: an ordinary create or change that presents the verification's reservation. */
  async confirm(verification: Verification, chosen: Chosen, idempotency?: Idempotency): Promise<Decision> {
    const { db } = this.services;
    const decision = await this.plan(verification, chosen);
    // Looked up last: what stood in the plan's way may be another confirmation of this very verification.
    const operation =
      (await findConfirmation(db, verification.id)) ?? (await findConfirmedElsewhere(db, verification));
    if (!operation) return decision;
    // A repeat of this very request may have begun that operation. `Writes` then finds it by the Idempotency-Key, and
    // gives its answer.
    const isOwn = idempotency && (await findByIdempotencyKey(db, idempotency.key));
    return isOwn ? BEING_CONFIRMED : { kind: 'begun', operation };
  }

  private async plan(
    { id, draft, accountId, reservationId }: Verification,
    { secrets, keys = {} }: Chosen,
  ): Promise<Decision> {
    if (!draft) return ENDED;
    const fixed = Object.keys(keys).filter((type) => Object.hasOwn(draft.keys, type));
    if (fixed.length > 0) return refuseInvalid(fixed.map(alreadyGiven));
    const proven = {
      keys: { ...draft.keys, ...keys },
      data: draft.data,
      // A confirmation never moves an account out of its scope.
      scope: draft.scope ?? undefined,
      secrets,
      reservation: reservationId ?? draft.reservation,
      proof: { verificationId: id, type: draft.emailType },
    };
    return accountId ? this.planner.change(accountId, proven) : this.planner.create(proven);
  }
}
