import { Webhook } from 'standardwebhooks';
import type { Endpoint } from '../config/endpoint.ts';
import { titleOf } from '../config/provisioner.ts';
import type { Provisioner } from './provisioner.ts';
import { faultOf, REFUSALS, request } from './request.ts';
import { readDone, readRefusal } from './result.ts';

/** A user's own service, which takes each call as a signed POST. */
export const httpProvisioner = (name: string, { url, secret }: Endpoint): Provisioner => ({
  async send(call, signal, { looksAgain } = {}) {
    // A receiver may drop a message whose id it has seen.
    const id = `${call.operationId}_${call.action}${looksAgain && call.action === 'undo' ? '_again' : ''}`;
    const post = signedPost(id, call, [secret]);
    const answer = await request(titleOf(name), url, { ...post, signal });
    const { ok, status, body } = answer;
    if (ok) return { kind: 'done', ...readDone(body) };
    if (REFUSALS.includes(status)) return { kind: 'refused', errors: readRefusal(body), status };
    throw faultOf(titleOf(name), answer);
  },
});

/** A POST of JSON, signed as Standard Webhooks specifies. `id` is the same on every try, so that repeats can be dropped. */
export function signedPost(id: string, payload: object, secrets: string[]): RequestInit {
  const body = JSON.stringify(payload);
  const now = new Date();
  const headers = {
    'content-type': 'application/json',
    'webhook-id': id,
    'webhook-timestamp': String(Math.floor(now.getTime() / 1000)),
    'webhook-signature': secrets.map((secret) => new Webhook(secret).sign(id, now, body)).join(' '),
  };
  return { method: 'POST', body, headers };
}
