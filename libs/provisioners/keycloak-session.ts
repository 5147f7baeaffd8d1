import { z } from 'zod';
import type { KeycloakSettings } from '../config/provisioner.ts';
import { BadSetUp, beforeWriting } from './provisioner.ts';
import { bodyOf, faultOf, isDenied, MAX_PAGE_BYTES, request, type HttpAnswer } from './request.ts';

const grant = z.object({ access_token: z.string() });
/** Keycloak's own 404 has this body. A proxy with nothing behind it also answers 404, but without it. */
const noRealm = z.object({ error: z.string().regex(/realm|resource/i) });

/** Sends one request to a path under the realm's admin API. */
export type Admin = (method: string, path: string, body?: object) => Promise<HttpAnswer>;

/** Sends requests to a realm's admin API as the client's service account, with a token that is kept until it is refused. */
export function keycloakSession(title: string, { url, realm, clientId, clientSecret }: KeycloakSettings) {
  const realmPath = `realms/${encodeURIComponent(realm)}`;
  let token: string | undefined;

  async function logIn(signal: AbortSignal): Promise<string> {
    const answer = await request(title, `${url}/${realmPath}/protocol/openid-connect/token`, {
      method: 'POST',
      body: new URLSearchParams({
        grant_type: 'client_credentials',
        client_id: clientId,
        client_secret: clientSecret,
      }),
      signal,
    });
    if (answer.status === 404) {
      if (!noRealm.safeParse(answer.body).success)
        throw faultOf(title, answer, 'If this lasts, check its url');
      throw new BadSetUp(`${title} finds no realm "${realm}". Check url and realm`);
    }
    if (answer.status === 400 || answer.status === 401) {
      throw new BadSetUp(
        `${title} cannot log in as the client "${clientId}". Check clientId and clientSecret, and turn on its service account`,
      );
    }
    return bodyOf(title, answer, grant).access_token;
  }

  return async function admin(
    signal: AbortSignal,
    method: string,
    path: string,
    body?: object,
  ): Promise<HttpAnswer> {
    const isFresh = token === undefined;
    token ??= await beforeWriting(logIn(signal));
    const headers = { authorization: `Bearer ${token}`, 'content-type': 'application/json' };
    const init = { method, headers, body: JSON.stringify(body), signal };
    const answer = await request(title, `${url}/admin/${realmPath}${path}`, init, MAX_PAGE_BYTES);
    if (!isDenied(answer)) return answer;

    // The token has expired, or was issued before the client got its role.
    token = undefined;
    if (!isFresh) return admin(signal, method, path, body);
    if (answer.status === 401) return answer;
    throw new BadSetUp(
      `${title} may not manage users. Give the service account of "${clientId}" the role manage-users of realm-management`,
    );
  };
}
