import { z } from 'zod';
import { titleOf, type KeycloakSettings } from '../config/provisioner.ts';
import { fieldOf, read, withKnownSources, type Change } from './attributes.ts';
import { directoryProvisioner } from './directory-calls.ts';
import { DONE, refused, type Directory, type Write } from './directory.ts';
import { realmChecks } from './keycloak-realm.ts';
import { isStorageFailure, isUsedPassword, readKeycloakRefusal } from './keycloak-refusal.ts';
import { keycloakSession, type Admin } from './keycloak-session.ts';
import {
  credential,
  isCustom,
  represent,
  sparingProof,
  userSchema,
  valueAt,
  withVerified,
  type KeycloakUser,
} from './keycloak-user.ts';
import {
  afterWriting,
  beforeWriting,
  CallFault,
  type Provisioned,
  type Provisioner,
  type Setting,
} from './provisioner.ts';
import { readBack } from './read-back.ts';
import { bodyOf, faultOf, type HttpAnswer } from './request.ts';

const usersSchema = z.array(userSchema);
const credentialsSchema = z.array(z.object({ type: z.string(), createdDate: z.number().nullish() }));

const pathOf = (id: string) => `/users/${encodeURIComponent(id)}`;

/** The users of a Keycloak realm, through its admin API. */
export function openKeycloak(setting: Setting, given: KeycloakSettings): Provisioner {
  const settings = { ...given, attributes: withKnownSources(given.attributes, setting.keyTypes) };
  const session = keycloakSession(titleOf(setting.name), settings);
  return directoryProvisioner(setting.name, (signal) =>
    realmUsers(setting, settings, (...request) => session(signal, ...request)),
  );
}

function realmUsers(
  { name, keyTypes }: Setting,
  settings: KeycloakSettings,
  admin: Admin,
): Directory<KeycloakUser> {
  const title = titleOf(name);
  const { tag, attributes } = settings;
  const checks = realmChecks(title, admin, settings);
  const tagOf = (user: KeycloakUser) => valueAt(user, tag)?.toString();

  async function search(query: Record<string, string>): Promise<KeycloakUser[]> {
    const all = new URLSearchParams({ ...query, briefRepresentation: 'false' });
    return bodyOf(title, await admin('GET', `/users?${all.toString()}`), usersSchema);
  }

  function outcomeOf(answer: HttpAnswer, changes: Change[]): Provisioned {
    const { ok, status, headers, body } = answer;
    if (ok) return { kind: 'done', ref: headers.get('location')?.split('/').map(decodeURIComponent).at(-1) };
    if (status !== 400 && status !== 409) throw faultOf(title, answer);
    if (isStorageFailure(body))
      throw new CallFault(`${title} could not store the user. Keycloak's log says why`, { status });
    const fields = new Map(changes.map(({ attribute, field }) => [attribute, field]));
    return refused(readKeycloakRefusal(status, body, fields), status);
  }

  async function put(user: KeycloakUser, changes: Change[]): Promise<Provisioned> {
    if (changes.length === 0) return DONE;
    const hasCustom = changes.some(({ attribute }) => isCustom(attribute));
    if (hasCustom) await beforeWriting(checks.profile());
    return outcomeOf(await admin('PUT', pathOf(user.id), represent(changes, user, hasCustom)), changes);
  }

  async function passwordStamp({ id }: KeycloakUser): Promise<string> {
    const all = bodyOf(title, await admin('GET', `${pathOf(id)}/credentials`), credentialsSchema);
    return String(all.find(({ type }) => type === 'password')?.createdDate);
  }

  /** Only this route says why a password is refused in every version, and ends a demand to choose a new one. */
  async function setPassword(user: KeycloakUser, password: string, write: Write): Promise<Provisioned> {
    const answer = await admin('PUT', `${pathOf(user.id)}/reset-password`, credential(password));
    // If Keycloak refuses the password as used before, an earlier try of this very call may have set it.
    const isSet = isUsedPassword(answer.body) && (await passwordStamp(user)) !== write.passwordStamp;
    return isSet ? DONE : outcomeOf(answer, []);
  }

  async function setEnabled(user: KeycloakUser, enabled: boolean): Promise<KeycloakUser> {
    // Keycloak also shows a user as disabled while wrong passwords have locked it, so this is sent either way.
    const answer = await admin('PUT', pathOf(user.id), { enabled });
    if (!answer.ok) throw faultOf(title, answer, `It did not ${enabled ? 'enable' : 'disable'} the user`);
    if (enabled) return user;
    const loggedOut = await afterWriting(admin('POST', `${pathOf(user.id)}/logout`));
    if (loggedOut.ok) return user;
    const { message, signs } = faultOf(title, loggedOut, "It did not end the user's sessions");
    throw new CallFault(message, signs);
  }

  return {
    tagName: `the attribute ${tag}`,
    tagOf,
    passwordStamp,
    changes: (before, after, all) => withVerified(attributes, before, after, all),
    valueOf: (user, { attribute }) => valueAt(user, attribute),
    setAccess: (user, { suspended }) => setEnabled(user, !suspended),

    describe(user) {
      // Keycloak names a client's service account so, and marks it in no other way in every version.
      if (user.username.startsWith('service-account-') && !user.email && !tagOf(user)) return undefined;
      const proven = user.emailVerified ? 'email' : undefined;
      const mapped = readBack(attributes, keyTypes, (attribute) => valueAt(user, attribute), proven);
      return { ref: user.id, operationId: tagOf(user), suspended: user.enabled === false, ...mapped };
    },

    async check(atStart) {
      await checks.role();
      if (atStart) await checks.version().then(checks.username);
      await checks.profile();
    },

    /** A search by the tag would read every user of the realm. The username and the email have an index. */
    async findTagged(value, account) {
      const searches = ['username', 'email'].map(async (field) => {
        const known = read(account, attributes[field] ?? []).value;
        return known ? search({ [field]: String(known), exact: 'true' }) : [];
      });
      const own = (await Promise.all(searches)).flat().filter((user) => tagOf(user) === value);
      return [...new Map(own.map((user) => [user.id, user])).values()];
    },

    async get(id) {
      const answer = await admin('GET', pathOf(id));
      return answer.status === 404 ? undefined : bodyOf(title, answer, userSchema);
    },

    slice: async (offset, count) => ({ users: await search({ first: String(offset), max: String(count) }) }),

    async create(value, { changes, password }, { suspended }) {
      await beforeWriting(checks.profile());
      const user = {
        enabled: !suspended,
        ...represent(changes, { attributes: { [tag]: [value] } }, true),
        ...(password !== undefined && { credentials: [credential(password)] }),
      };
      const login = { attribute: 'username', field: fieldOf(attributes.username?.[0] ?? '') };
      return outcomeOf(await admin('POST', '/users', user), [login, ...changes]);
    },

    async update(user, write) {
      const changes = sparingProof(user, write.changes);
      const written = await put(user, changes);
      if (written.kind === 'refused' || write.password === undefined) return written;
      if (changes.length === 0) return setPassword(user, write.password, write);
      // A password cannot be taken back, so it is set last. If Keycloak refuses it, the attributes are put back.
      const outcome = await afterWriting(setPassword(user, write.password, write));
      const former = changes.map((one) => ({ ...one, to: valueAt(user, one.attribute) }));
      if (outcome.kind === 'refused') await afterWriting(put(user, former));
      return outcome;
    },

    async delete(user) {
      // A read-only LDAP server keeps its user, and Keycloak then imports it anew, so Dibs must disable it. Try that
      // first, to know that it works.
      if (user.federationLink) await setEnabled(user, false);
      const answer = await admin('DELETE', pathOf(user.id));
      if (!answer.ok && answer.status !== 404) throw faultOf(title, answer);
      if (!user.federationLink) return;
      const [returned] = await afterWriting(search({ username: user.username, exact: 'true' }));
      if (returned?.federationLink === user.federationLink) await afterWriting(setEnabled(returned, false));
    },
  };
}
