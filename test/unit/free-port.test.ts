import { freePort } from '../../infra/embedded/free-port.ts';

test('free ports differ, and are none that the system gives to connections', async () => {
  const ports = [];
  while (ports.length < 50) ports.push(await freePort());

  expect(new Set(ports).size).toBe(50);
  expect(Math.max(...ports)).toBeLessThan(32_768);
});
