import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:https';
import { NotReached } from '../../../libs/provisioners/provisioner.ts';
import { faultOf, neverConnected, request } from '../../../libs/provisioners/request.ts';
import { presentable } from '../../../libs/provisioners/result.ts';

test('a server whose certificate does not verify was never reached', async () => {
  const flags = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -keyout -';
  const pem = execFileSync('openssl', flags.split(' '), { stdio: ['ignore', 'pipe', 'ignore'] });
  const server = createServer({ key: pem, cert: pem });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const asking = request('It', `https://127.0.0.1:${server.address().port}`, {});
  await expect(asking.finally(() => server.close())).rejects.toBeInstanceOf(NotReached);
});

const failure = (code, syscall) => Object.assign(new Error(code), { code, syscall });
test.each([
  [failure('EHOSTUNREACH', 'connect'), true],
  [failure('EHOSTUNREACH', 'read'), false],
  [new AggregateError([failure('ENETUNREACH', 'connect'), failure('ECONNREFUSED', 'connect')]), true],
  [failure('ENOTFOUND', 'getaddrinfo'), true],
  [failure('ERR_TLS_CERT_ALTNAME_INVALID'), true],
  [failure('ERR_SSL_WRONG_VERSION_NUMBER'), true],
  [failure('ERR_SSL_DECRYPTION_FAILED_OR_BAD_RECORD_MAC'), false],
  [failure('UND_ERR_SOCKET'), false],
])('whether %s comes before anything is sent', (cause, expected) => {
  expect(neverConnected(new TypeError('fetch failed', { cause }))).toBe(expected);
});

test.each([
  [{ 'retry-after': '60' }, 60_000],
  [{ 'retry-after': 'Fri, 01 Jan 2021 00:01:30 GMT', date: 'Fri, 01 Jan 2021 00:00:00 GMT' }, 90_000],
  [{ 'retry-after': 'soon' }, undefined],
  [{ 'retry-after': '-5' }, undefined],
  [{}, undefined],
])('%j asks for a pause of %s ms', (headers, ms) => {
  expect(faultOf('It', { status: 503, headers: new Headers(headers) }).signs.retryAfterMs).toBe(ms);
});

const OWN_WORDS = 'This is not allowed. Choose a longer one that is harder to guess.';
test.each([
  ['password', 'This password is too weak', OWN_WORDS],
  ['10', 'Use 10 characters or more', OWN_WORDS],
  ['too weak', 'This password is too weak', OWN_WORDS],
  ['pass', 'This password is too weak', 'This password is too weak'],
  ['Tr0ub4dor&3', 'Tr0ub4dor&3 is well known', '*** is well known'],
])('a refusal gives the password %j away neither by quoting it nor by a gap', (password, message, shown) => {
  expect(presentable([{ field: 'password', code: 'weak', message }], { password })).toEqual([
    { field: 'secrets.password', code: 'weak', message: shown },
  ]);
});

test.each([
  ['weak', 'weak', 'weak'],
  ['password', 'password_contains_name', 'password_contains_name'],
  ['username', 'weak', 'weak'],
  ['correcthorsebattery', 'correcthorsebattery', 'invalid'],
  ['Tr0ub4dor&3', 'Tr0ub4dor&3', '***'],
])('with the password %j, the code %j is shown as %j, and the field is kept', (password, code, shown) => {
  const error = { field: 'keys.username', code, message: 'No.' };
  expect(presentable([error], { password })).toEqual([{ ...error, code: shown }]);
});
