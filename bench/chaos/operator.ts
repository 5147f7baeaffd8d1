import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Api } from './api.ts';
import type { Account, Link, ProvisionerCall, System } from './checker/history.ts';
import type { Cluster } from './cluster.ts';
import type { Saboteur } from './faults.ts';
import type { Random } from './random.ts';

const ABANDONS_PER_OUTAGE = 4;
const MAX_OUTAGE_MS = 8000;
const EDITS_PER_SYNC = 4;
/** Far beyond the longest fault. */
const SYNC_TIMEOUT_MS = 120_000;
const POLL_MS = 1000;

interface Sync {
  id: string;
  status: string;
  repaired: Record<string, number>;
}

/** Does what a person on call would, and spoils users by hand so that there is something to repair. */
export class Operator {
  /** What syncs have repaired, by situation. */
  readonly repaired: Record<string, number> = {};
  private outages = 0;

  constructor(
    private readonly cluster: Cluster,
    private readonly saboteur: Saboteur,
    private readonly random: Random,
  ) {}

  /** Takes the next provisioner down, until a few writes have got stuck at it and have been abandoned. */
  async abandonInOutage(): Promise<void> {
    const { systems, down } = this.cluster.provisioners;
    const { name = '', optional } = systems[this.outages++ % systems.length] ?? {};
    const abandonAll = () =>
      this.api.call<{ abandoned?: number }>('POST', `/v1/provisioners/${name}/abandon`, {
        reason: 'It is down',
      });
    const endsAt = Date.now() + MAX_OUTAGE_MS;
    let count = 0;
    down.add(name);
    do {
      await sleep(POLL_MS);
      count += (await this.saboteur.asOutage(abandonAll)).body?.abandoned ?? 0;
    } while (!optional && count < ABANDONS_PER_OUTAGE && Date.now() < endsAt);
    down.delete(name);
  }

  /** A fault may spoil a sync. What it leaves is for the next one. */
  async repairDrift(): Promise<void> {
    const drifting = this.cluster.provisioners.systems.filter(({ drifts }) => drifts);
    await Promise.all(drifting.map((system) => this.tamperAndSync(system)));
  }

  /** A link that was refused waits for a person. */
  async retryRefusedLinks(): Promise<void> {
    const { api } = this;
    for (const { accountId, provisioner } of await api
      .list<Link>('/v1/links', { state: 'refused' })
      .catch(() => [])) {
      await api.call('POST', `/v1/accounts/${accountId}/links/${provisioner}/sync`, {});
    }
  }

  private get api(): Api {
    return this.random.pick(this.cluster.apis);
  }

  private async tamperAndSync(system: System): Promise<void> {
    for (const edit of this.chooseEdits(system)) {
      this.cluster.provisioners.apply({
        ...edit,
        action: 'tamper',
        operationId: 'by hand',
        provisioner: system.name,
      });
    }
    const path = `/v1/provisioners/${system.name}/syncs`;
    const options = { apply: true, recreate: true, max: 1000 };
    const headers = { 'Idempotency-Key': randomUUID() };
    const deadline = Date.now() + SYNC_TIMEOUT_MS;
    while (Date.now() < deadline) {
      // A repeat answers with the sync as it is by now.
      const { status, body } = await this.api.call<Sync>('POST', path, options, headers);
      if (status !== 202 || !body?.repaired || body.status === 'running') {
        await sleep(POLL_MS);
        continue;
      }
      for (const [situation, count] of Object.entries(body.repaired)) {
        this.repaired[situation] = (this.repaired[situation] ?? 0) + count;
      }
      return;
    }
  }

  /** Only the optional system also loses a user, and gets one back that it had deleted. */
  private chooseEdits({ name, optional }: System): Pick<ProvisionerCall, 'account' | 'ref' | 'erase'>[] {
    const { provisioners } = this.cluster;
    const [lost, ...others] = this.random.shuffle([...provisioners.usersOf(name).rows.values()]);
    const edits = others.slice(0, EDITS_PER_SYNC).map(({ account, ref }) => {
      const change = this.random.pick<Partial<Account>>([
        { suspended: !account.suspended },
        { data: { write: 'by hand' } },
        { keys: { ...account.keys, username: { value: 'by.hand' } } },
      ]);
      return { account: { ...account, ...change }, ref };
    });
    if (!optional || !lost) return edits;

    const calls = provisioners.applied.filter(({ provisioner }) => provisioner === name);
    const deleted = [...new Map(calls.map((call) => [call.account.id, call])).values()]
      .filter(({ action, erase, account }) => action === 'delete' && !erase && account.refs?.[name])
      .map(({ account }) => ({ account, ref: account.refs?.[name] }));
    return [...edits, { account: lost.account, erase: true }, ...deleted.slice(-1)];
  }
}
