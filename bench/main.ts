import { cpus, totalmem } from 'node:os';
import { Argument, Command } from 'commander';
import { backFill, links, report } from './links.ts';
import { lists } from './lists.ts';
import { bulk } from './bulk.ts';
import { CLIENTS } from './load.ts';
import { outage, outageOfUndos } from './outage.ts';
import { memory, overload, racers } from './pressure.ts';
import { registrations, roundTrips } from './registrations.ts';
import { Rig } from './rig.ts';
import { scale } from './scale.ts';
import { provisioners, reads } from './speed.ts';
import { startStack } from './stack.ts';
import { upgrade } from './upgrade.ts';

const MEASURES = {
  registrations,
  roundTrips,
  provisioners,
  links,
  report,
  backFill,
  reads,
  lists,
  racers,
  overload,
  outage,
  outageOfUndos,
  memory,
  bulk,
  scale,
  upgrade,
};

const { args: chosen } = new Command('npm run bench --')
  .description('Measures Dibs against baselines, on throwaway servers. Exits with 1 if a target is missed.')
  .addArgument(new Argument('[measures...]', 'all, if none is named').choices(Object.keys(MEASURES)))
  .parse();

const machine = `${cpus().length} cores (${cpus()[0]?.model ?? 'unknown'}), ${Math.round(totalmem() / 2 ** 30)} GiB`;
console.log(`${machine}, Node ${process.versions.node}, ${CLIENTS} clients`);

const stack = await startStack();
try {
  const rig = new Rig(stack);
  for (const [name, run] of Object.entries(MEASURES)) {
    if (chosen.length > 0 && !chosen.includes(name)) continue;
    console.log(`\n${name}`);
    await run(rig).finally(() => rig.clear());
  }
} finally {
  await stack.stop();
}
