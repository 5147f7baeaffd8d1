import { once } from 'node:events';
import { request, type IncomingMessage } from 'node:http';
import { text } from 'node:stream/consumers';
import type { Answer, Key, Write } from './checker/history.ts';
import { isScoped } from './checker/keys.ts';
import { RESERVATION_SECONDS, secretOf } from './pool.ts';

/** Far beyond the longest that Dibs keeps a request waiting. */
const ANSWER_TIMEOUT_MS = 60_000;
const PAGE_SIZE = 1000;

export interface Page<Item> {
  items: Item[];
  next: string | null;
}

/** One API process, as its clients see it. */
export class Api {
  writesInFlight = 0;
  callsInFlight = 0;

  constructor(
    private readonly url: string,
    private readonly apiKey: string,
  ) {}

  /** Never throws: a connection that fails is an answer of status 0. */
  async call<Body>(method: string, path: string, body?: object, headers = {}): Promise<Answer<Body>> {
    const sentAt = Date.now();
    this.callsInFlight++;
    try {
      // With fetch, the clients would take several times the CPU from the processes under test.
      const sending = request(this.url + path, {
        method,
        headers: { Authorization: `Bearer ${this.apiKey}`, 'Content-Type': 'application/json', ...headers },
        timeout: ANSWER_TIMEOUT_MS,
      });
      sending
        .on('timeout', () => sending.destroy())
        .on('error', () => undefined)
        .end(JSON.stringify(body));
      const [response] = (await once(sending, 'response')) as [IncomingMessage];
      const json = await text(response);
      const answer = { sentAt, answeredAt: Date.now(), status: response.statusCode ?? 0 };
      return json ? { ...answer, body: JSON.parse(json) as Body } : answer;
    } catch {
      return { sentAt, answeredAt: Date.now(), status: 0 };
    } finally {
      this.callsInFlight--;
    }
  }

  ask<Body>(path: string, { type, value, scope }: Key): Promise<Answer<Body>> {
    const query = new URLSearchParams({ type, value, ...(isScoped(type) && scope && { scope }) });
    return this.call('GET', `${path}?${query.toString()}`);
  }

  /** Makes one attempt at a write, and records its answer. */
  async attempt(write: Write, waitSeconds: number): Promise<Answer> {
    const [method, path, body] = requestFor(write);
    const version = write.intent.ifVersion;
    this.writesInFlight++;
    const answer: Answer = await this.call(method, path, body, {
      'Idempotency-Key': write.id,
      Prefer: `wait=${waitSeconds}`,
      ...(version && { 'If-Match': `"${version}"` }),
    });
    this.writesInFlight--;
    write.answers.push(answer);
    return answer;
  }

  /** Throws unless the answer is 200. */
  async read<Body>(path: string, body?: object): Promise<Body> {
    const answer = await this.call<Body>(body ? 'POST' : 'GET', path, body);
    if (answer.status !== 200 || !answer.body) throw new Error(`${path} answered ${answer.status}`);
    return answer.body;
  }

  async list<Item>(path: string, filter: Record<string, string> = {}): Promise<Item[]> {
    const query = new URLSearchParams({ ...filter, limit: String(PAGE_SIZE) });
    const { items, next } = await this.read<Page<Item>>(`${path}?${query.toString()}`);
    if (!next || items.length === 0) return items;
    return [...items, ...(await this.list<Item>(path, { ...filter, after: next }))];
  }
}

function requestFor({ id, intent }: Write): [method: string, path: string, body?: object] {
  const { keys, scope, override, retainSeconds, reservationId: reservation } = intent;
  const data = { write: id };
  const secrets = { password: secretOf(id) };
  const account = `/v1/accounts/${intent.accountId}`;
  switch (intent.kind) {
    case 'create':
      return ['POST', '/v1/accounts', { keys, scope, id: intent.accountId, data, reservation }];
    case 'import':
      throw new RangeError('A row of an import is no request');
    case 'change':
      return ['PATCH', account, { keys, scope, data, reservation, override, retainSeconds }];
    case 'close':
      return ['DELETE', retainSeconds ? `${account}?retainSeconds=${retainSeconds}` : account];
    case 'erase':
      return ['DELETE', `${account}?erase=true`];
    case 'suspend':
    case 'reinstate':
      return ['POST', `${account}/${intent.kind}`, { reason: id }];
    case 'grace':
      return ['DELETE', `${account}?afterSeconds=${intent.afterSeconds}&erase=${intent.erase ?? false}`];
    case 'restore':
      return ['POST', `${account}/restore`, { keys, secrets }];
    case 'verify':
      return ['POST', '/v1/verifications', { keys, scope, data }];
    case 'confirm':
      return [
        'POST',
        `/v1/verifications/${intent.attempt.id}/confirm`,
        { code: intent.attempt.code, secrets },
      ];
    case 'reserve':
      return ['POST', '/v1/reservations', { keys, ttlSeconds: RESERVATION_SECONDS }];
    case 'extend':
      return ['PATCH', `/v1/reservations/${intent.reservationId}`, { ttlSeconds: RESERVATION_SECONDS }];
    case 'release':
      return ['DELETE', `/v1/reservations/${intent.reservationId}`];
  }
}
