import type { Account, ProvisionCall } from '../libs/client/resources.ts';
import { titleOf } from '../libs/config/provisioner.ts';
import { keyDigest } from '../libs/model/key.ts';
import type { Services } from '../libs/operations/services.ts';
import { NoEffect } from '../libs/provisioners/provisioner.ts';
import { findKeysInFlight, findRefUsers, hasOwnedAny } from '../libs/store/refs.ts';

/**
 * Puts the provisioner's ref into a call. Unless the ref `isLive`, its user may have been deleted, and the provisioner
 * may have given the same ref to another account, as LDAP does with a name. Such a ref is left out, so that the call
 * cannot reach the other account's user.
 */
export async function withOwnRefs(
  services: Services,
  call: ProvisionCall,
  name: string,
  { ref, isLive }: { ref?: string; isLive: boolean },
): Promise<ProvisionCall> {
  const { account, previous } = call;
  const refs = new Map(Object.entries(account.refs ?? {}));
  if (ref === undefined) refs.delete(name);
  else refs.set(name, ref);

  if (!isLive && refs.size > 0) {
    if (ref !== undefined) await assertNoSuccessor(services, account.id, name);
    const taken = await findRefUsers(services.db, account.id, Object.fromEntries(refs));
    for (const { provisioner } of taken) refs.delete(provisioner);
  }
  const addressed = (one: Account) => ({
    ...one,
    refs: refs.size > 0 ? Object.fromEntries(refs) : undefined,
  });
  return {
    ...call,
    account: addressed(account),
    ...(previous && refs.has(name) && { previous: addressed(previous) }),
  };
}

/**
 * Another account may be taking this one's former name right now, and the provisioner may have given it the same ref in
 * an answer that has not arrived yet. This throws until that answer is in.
 */
async function assertNoSuccessor({ db, digest }: Services, accountId: string, name: string): Promise<void> {
  const digests = (await findKeysInFlight(db, accountId, name)).map((key) => keyDigest(key, digest));
  if (digests.length > 0 && (await hasOwnedAny(db, accountId, digests))) {
    throw new NoEffect(`${titleOf(name)} has yet to answer a write that takes a former key of this account`);
  }
}
