import { describeFault } from '../../libs/telemetry/fault.ts';

function failWith(message) {
  return describeFault(new TypeError(message));
}

test.each(['', 'e', 'at', 'fault.test'])('a bug whose message is "%s" is told by its place', (message) => {
  expect(failWith(message)).toMatch(/^Unexpected TypeError at failWith \(.*fault\.test\.ts:\d+:\d+\) at /);
});

test('a message that looks like a stack is not quoted', () => {
  const described = failWith('No user\n    at mira@example.com');
  expect(described).toMatch(/^Unexpected TypeError at failWith /);
  expect(described).not.toContain('mira@');
});
