import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { freePort } from '../../infra/embedded/free-port.ts';
import { findOnPath } from '../../infra/embedded/programs.ts';
import { startTemporal } from '../../infra/embedded/temporal.ts';
import { startDibs } from '../support/dibs.ts';
import { pipProgram } from '../support/pip.ts';
import { ROOT } from '../support/process.ts';

const dir = fs.mkdtempSync(join(tmpdir(), 'dibs-deployment-'));
afterAll(() => fs.rmSync(dir, { recursive: true }));

const read = (path) => fs.readFileSync(`${ROOT}${path}`, 'utf8');
const testWith = (program) => (findOnPath(program).length > 0 ? test : test.skip);

/** What the program prints. Throws that if it fails. */
function run([program, ...args], env) {
  const options = { cwd: dir, env: { PATH: process.env.PATH, ...env }, encoding: 'utf8' };
  const { status, stdout, stderr, error } = spawnSync(program, args, options);
  if (status !== 0) throw error ?? new Error(stdout + stderr);
  return stdout;
}

describe('the Kubernetes base', () => {
  const base = read('infra/kubernetes/dibs.yaml');

  function validate(manifests) {
    const { command, env } = pipProgram('kubernetes-validate', '1.37.0');
    fs.writeFileSync(join(dir, 'manifests.yaml'), manifests);
    return run([...command, '--strict', 'manifests.yaml'], env).match(/passed for resource/g);
  }

  test("fits Kubernetes's schemas, which a misspelt field would not", () => {
    expect(validate(base)).toHaveLength(3);
    expect(() => validate(base.replace('livenessProbe', 'livelinessProbe'))).toThrow('livelinessProbe');
  });

  testWith('kustomize')("takes the image and the Secret of the manual's overlay", () => {
    fs.cpSync(`${ROOT}infra/kubernetes`, join(dir, 'base'), { recursive: true });
    fs.writeFileSync(
      join(dir, 'kustomization.yaml'),
      /```yaml\n(.+?)```/s.exec(read('docs/containers.md'))[1],
    );
    fs.writeFileSync(join(dir, 'dibs.env'), 'TEMPORAL_NAMESPACE=dibs\n');
    const built = run(['kustomize', 'build', '.']);
    expect(built).toContain('image: registry.example.com/my-dibs:1');
    expect(built).toMatch(/secretRef:\s+name: dibs-\w+/);
    expect(validate(built)).toHaveLength(4);
  });

  test('has probes that keep a pod in service while Temporal is down', async () => {
    const temporal = await startTemporal({ dataDir: join(dir, 'servers'), port: await freePort() });
    const dibs = await startDibs({ temporalAddress: temporal.address });
    try {
      const { id } = (await dibs.post('/v1/accounts', { keys: { username: 'mira' } })).body;
      await temporal.stop();
      const probes = [...base.matchAll(/httpGet: \{ path: (\S+),/g)].map(([, path]) =>
        fetch(dibs.url + path),
      );
      expect((await Promise.all(probes)).map(({ status }) => status)).toEqual([200, 200, 200]);
      expect((await dibs.get(`/v1/accounts/${id}`)).status).toBe(200);
      expect((await dibs.get('/readyz')).status).toBe(503);
    } finally {
      await temporal.stop();
      await dibs.close();
    }
  });
});

testWith('docker-compose')('Compose gives both roles their keys, and the image that is named', () => {
  const config = ['docker-compose', '-f', `${ROOT}infra/compose.yaml`, 'config', '--format', 'json'];
  const environment = { DIBS_API_KEYS: 'api', DIBS_SECRETS_KEY: 'secrets' };
  const own = { image: 'my-dibs', environment };
  const servicesWith = (env) => JSON.parse(run(config, env)).services;

  expect(servicesWith({ ...environment, DIBS_IMAGE: 'my-dibs' })).toMatchObject({ api: own, worker: own });
  expect(servicesWith(environment).api.image).toBeUndefined();
  expect(() => servicesWith({})).toThrow('DIBS_API_KEYS');
});

test('each alert fires when it should, and not before', () => {
  const [rules, cases] = ['alerts.yaml', 'alerts.test.yaml'].map((name) => `infra/prometheus/${name}`);
  expect(run(['promtool', 'check', 'rules', ROOT + rules])).toContain('SUCCESS');
  expect(run(['promtool', 'test', 'rules', ROOT + cases])).toContain('SUCCESS');
  for (const [, alert] of read(rules).matchAll(/- alert: (\w+)/g))
    expect(read(cases)).toContain(`"${alert}"`);
});
