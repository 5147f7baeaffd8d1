import { expectStatus, interleave } from './load.ts';
import { printRatio, printSamples, printTarget } from './report.ts';
import { oneKey, register, type Rig } from './rig.ts';

export async function provisioners(rig: Rig): Promise<void> {
  const endpoint = await rig.startProvisioner();
  const withProvisioners = async (...names: string[]) => {
    const { call } = await rig.startDibs(undefined, {
      provision: names.map((name) => ({ name, ...endpoint })),
    });
    return () => register(call, oneKey());
  };
  const contenders = {
    'No provisioner': await withProvisioners(),
    'One provisioner': await withProvisioners('a'),
    'Three provisioners': await withProvisioners('a', 'b', 'c'),
  };
  const samples = await interleave(contenders, 4, rig.cpu);
  printSamples(samples);
  printRatio('One provisioner, against none', samples['One provisioner'], samples['No provisioner'], 0.8);
  printRatio(
    'Three provisioners, against none',
    samples['Three provisioners'],
    samples['No provisioner'],
    0.65,
  );
}

export async function reads(rig: Rig): Promise<void> {
  const [{ call, countRuns }, baseline] = await Promise.all([rig.startDibs(), rig.startBaseline()]);
  const taken = oneKey();
  await register(call, taken);
  const runsBefore = await countRuns();
  const contenders = {
    'Express with one SELECT': () => expectStatus(200, baseline('/select', oneKey())),
    'Check of a free username': () => expectStatus(200, call('/v1/checks', oneKey())),
    'Check of a taken username, with suggestions': () => expectStatus(200, call('/v1/checks', taken)),
    'Refusal of a taken username': () => expectStatus(409, call('/v1/accounts', taken)),
  };
  const samples = await interleave(contenders, 2);
  printSamples(samples);

  const { 'Express with one SELECT': bare, ...ofDibs } = samples;
  for (const [name, sample] of Object.entries(ofDibs)) printRatio(name, sample, bare, 0.5);
  printTarget('Workflows started', (await countRuns()) - runsBefore, { min: 0, max: 0 });
}
