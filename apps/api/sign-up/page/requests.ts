import type { Account, Violation } from '../../../../libs/client/resources.ts';
import { say } from './texts.ts';

/** Short, so that a slow write soon shows as waiting. */
const WAIT_SECONDS = 2;
/** Beyond the longest that Dibs takes to answer: the connection is dead. */
const ANSWER_TIMEOUT_MS = 30_000;
/** About ten seconds of outage, before the page gives the button back. */
const MAX_FAILURES = 5;
const RETRY_SECONDS = 2;

/** The fields that the page reads, of whichever answer has them. */
export interface Body {
  // Of a problem or a check. `signUp` is this browser's own sign-up that is in the way.
  code?: string;
  detail?: string;
  errors?: (Omit<Violation, 'code'> & { code?: string; signUp?: string })[];
  suggestions?: Record<string, string[]>;
  // Of a sign-up.
  id?: string;
  status?: 'pending' | 'waiting' | 'confirming' | 'confirmed' | 'failing' | 'failed' | 'ended';
  failing?: true;
  mailDelayed?: true;
  // Of the account.
  keys?: Account['keys'];
  secretsUnused?: true;
}

interface Answer {
  status: number;
  body: Body;
  retryAfter: number;
}

const NO_ANSWER = { status: 0, body: {}, retryAfter: RETRY_SECONDS };

/** Dibs words these errors for a programmer, so the page has its own texts for them. */
const plainWordsFor = (status: number) =>
  status >= 500 ? 'error.unavailable' : status === 413 && 'key.tooLong';

/** Never throws: no answer, or one that is not from Dibs, has the status 0. */
export async function request(
  method: string,
  path: string,
  body?: object,
  headers?: Record<string, string>,
): Promise<Answer> {
  try {
    const response = await fetch(`public/${path}`, {
      method,
      body: JSON.stringify(body),
      headers: {
        'Content-Type': 'application/json',
        'Accept-Language': document.documentElement.lang,
        ...headers,
      },
      signal: AbortSignal.timeout(ANSWER_TIMEOUT_MS),
    });
    const { status } = response;
    const answered = status === 204 ? {} : ((await response.json()) as Body);
    const plainWords = plainWordsFor(status);
    return {
      status,
      body: plainWords ? { detail: say(plainWords) } : answered,
      retryAfter: Number(response.headers.get('Retry-After')) || RETRY_SECONDS,
    };
  } catch {
    return NO_ANSWER;
  }
}

/** The Idempotency-Keys of writes whose outcome is unknown, so that pressing the button again is a repeat. */
const unsettled = new Map<string, string>();

// randomUUID is missing on pages that are not served over HTTPS.
const newKey = () => crypto.getRandomValues(new Uint32Array(4)).join('-');

/** The Idempotency-Key under which `write` sends this. */
export function keyFor(path: string, body: object) {
  const asked = JSON.stringify([path, body]);
  const key = unsettled.get(asked) ?? newKey();
  unsettled.set(asked, key);
  return key;
}

/** Repeats a write until it has an outcome, giving `onWait` each answer meanwhile. */
export async function write(path: string, body: object, onWait: (body: Body) => void): Promise<Answer> {
  const headers = { 'Idempotency-Key': keyFor(path, body), Prefer: `wait=${WAIT_SECONDS}` };

  for (let failures = 0, accepted = false; ;) {
    const answer = await request('POST', path, body, headers);
    const { status } = answer;
    const failed = status === 0 || (status >= 500 && status !== 501);
    accepted ||= status === 202;
    failures = failed ? failures + 1 : 0;
    if (failures > MAX_FAILURES) return answer;
    if (status === 429 && !accepted) return answer;
    if (!failed && status !== 202 && status !== 429) {
      unsettled.delete(JSON.stringify([path, body]));
      return answer;
    }
    onWait(answer.body);
    await new Promise((resolve) => setTimeout(resolve, answer.retryAfter * 1000));
  }
}
