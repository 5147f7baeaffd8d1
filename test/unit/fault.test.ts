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

const coded = (fields) => Object.assign(new Error('mira@example.com'), fields);

test.each([
  [coded({ code: 'ECONNREFUSED' }), 'Error (ECONNREFUSED)'],
  [new TypeError('fetch failed', { cause: coded({ code: 'ENOTFOUND' }) }), 'TypeError (ENOTFOUND)'],
  [coded({ code: '28P01', severity: 'FATAL' }), 'Error (SQLSTATE 28P01: the login was refused)'],
  [coded({ code: 'EMILY' }), 'Error'],
  [coded({ code: 'mira@example.com', severity: 'high' }), 'Error'],
])('an error is told with its code only if that cannot be private: %#', (error, told) => {
  expect(describeFault(error).split(' at ')[0]).toBe(`Unexpected ${told}`);
});
