import type { ScimSettings } from '../config/provisioner.ts';
import { describeFault } from '../telemetry/fault.ts';
import { inTime } from '../telemetry/patience.ts';
import { BadSetUp, NoEffect } from './provisioner.ts';
import { isDenied, MAX_PAGE_BYTES, request, type HttpAnswer } from './request.ts';

const MEDIA_TYPE = 'application/scim+json';

/** Sends one request to a path under the service's URL. With a `version`, only if the user is still at that one. */
export type ScimSend = (
  method: string,
  path: string,
  body?: object,
  version?: string | null,
) => Promise<HttpAnswer>;

export function scimSession(title: string, { url, token }: ScimSettings, signal: AbortSignal): ScimSend {
  async function currentToken(): Promise<string> {
    try {
      return typeof token === 'string' ? token : await inTime(signal, token);
    } catch (error) {
      throw new NoEffect(`${title} got no token: ${describeFault(error)}`);
    }
  }

  return async (method, path, body, version) => {
    const headers = {
      authorization: `Bearer ${await currentToken()}`,
      accept: `${MEDIA_TYPE}, application/json`,
      ...(body && { 'content-type': MEDIA_TYPE }),
      // A 412 is tried again, on the user as it then is.
      ...(version && { 'if-match': version }),
    };
    const init = { method, headers, body: JSON.stringify(body), signal };
    const answer = await request(title, url + path, init, MAX_PAGE_BYTES);
    if (!isDenied(answer)) return answer;
    throw new BadSetUp(
      `${title} answered HTTP ${answer.status}. Give it a token that may read and write users`,
    );
  };
}
