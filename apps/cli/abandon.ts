import { z } from 'zod';
import { parseOrExplain } from '../../libs/config/explain.ts';
import { abandon, abandonAllAt, abandonReason } from '../../libs/operations/cancel-or-abandon.ts';
import { loadDigest } from '../../libs/store/server.ts';
import { Fault } from '../../libs/telemetry/fault.ts';
import { createLog } from '../../libs/telemetry/log.ts';
import { print, tryTemporal, withDatabase, type GlobalOptions } from './environment.ts';

type Options = GlobalOptions & { reason: string; provisioner?: string };

const OWED = 'GET /v1/links?state=behind lists the undos and deletes that provisioners are still owed.';

export function abandonCommand(id: string | undefined, options: Options): Promise<void> {
  const { provisioner: name } = options;
  const reason = parseOrExplain(abandonReason, options.reason, '--reason');
  if (name === undefined ? !z.guid().safeParse(id).success : id !== undefined) {
    throw new Fault('Give the id of an operation, as "dibs stuck" shows it, or else --provisioner NAME.');
  }

  return withDatabase(options, async (db, { settings, config }) => {
    const temporal = await tryTemporal(settings);
    const services = { db, config, temporal, log: createLog('silent'), digest: await loadDigest(db) };
    const afterwards = [
      OWED,
      ...(temporal ? [] : ['Temporal was not reached. A run ends by itself within a minute.']),
    ];

    if (name !== undefined) {
      const abandoned = await abandonAllAt(services, name, reason);
      const names = config.provision.map((entry) => entry.name);
      if (abandoned === 0 && !names.includes(name)) {
        throw new Fault(
          `No provisioner has this name. The configuration has: ${names.join(', ') || 'none'}.`,
        );
      }
      const lines = [
        `Abandoned ${abandoned} operation${abandoned === 1 ? '' : 's'} that waited for ${name}.`,
        ...afterwards,
      ];
      print(options, { abandoned }, abandoned > 0 ? lines : [`No operation is waiting for ${name}.`]);
      return;
    }

    const result = await abandon(services, id ?? '', reason);
    if (result.kind === 'refused') throw new Fault(result.detail);
    const { state: status, abandoned } = result;
    const ended = `Operation ${result.id} has ended as ${status === 'succeeded' ? 'done' : 'undone'}.`;
    print(
      options,
      { id, status, abandoned },
      abandoned ? [ended, ...afterwards] : [`Operation ${result.id} had been undone already.`],
    );
  });
}
