import { hash, randomUUID } from 'node:crypto';
import { z } from 'zod';
import type { Account } from '../client/resources.ts';
import type { AttributeMap } from '../config/attributes.ts';
import { titleOf, type ScimSettings } from '../config/provisioner.ts';
import { changesOf, read, taken, withKnownSources, type Change } from './attributes.ts';
import { directoryProvisioner } from './directory-calls.ts';
import { DONE, refused, type Directory, type Write } from './directory.ts';
import {
  afterWriting,
  BadSetUp,
  beforeWriting,
  CallFault,
  type Provisioned,
  type Provisioner,
  type Setting,
} from './provisioner.ts';
import { readBack } from './read-back.ts';
import { bodyOf, faultOf, REFUSALS, type HttpAnswer } from './request.ts';
import { readRef } from './result.ts';
import { readScimRefusal } from './scim-refusal.ts';
import { scimSession, type ScimSend } from './scim-session.ts';
import { applied, operationsFor, valueAt } from './scim-user.ts';

const PATCH_SCHEMA = 'urn:ietf:params:scim:api:messages:2.0:PatchOp';
/** PATCH is optional, and PUT is not. */
const NO_PATCH = [405, 501];
/** Services round their times to the second. */
const TIME_SLACK_MS = 2000;
/** A time before this is older than SCIM, and so is the placeholder of a service that keeps no times. */
const EARLIEST_TIME = Date.parse('2000-01-01');

const text = z.string().nullish();
const userSchema = z.looseObject({
  id: z.union([z.string(), z.int().transform(String)]),
  userName: text,
  externalId: text,
  meta: z
    .looseObject({ version: text, created: z.unknown().optional(), lastModified: z.unknown().optional() })
    .nullish(),
});
type User = z.output<typeof userSchema>;

const listSchema = z.object({
  totalResults: z.coerce.number(),
  Resources: z.array(userSchema).nullish(),
  nextCursor: text,
});
/** A SCIM service's own 404 has this body. A proxy with nothing behind it also answers 404, but without it. */
const errorSchema = z.object({ schemas: z.array(z.string().includes('scim')).min(1) });

const pathOf = (id: string) => `/Users/${encodeURIComponent(id)}`;
const isInactive = (user: User) => String(user.active).toLowerCase() === 'false';
/** The name that Dibs gives a user whom the service keeps after a DELETE. Slack allows 21 characters. */
const tombstoneOf = ({ id }: User) => `deleted-${hash('sha256', id).slice(0, 12)}`;

/** The users of any SCIM 2.0 service. The tag is their `externalId`. */
export function openScim(setting: Setting, settings: ScimSettings): Provisioner {
  const attributes = withKnownSources(settings.attributes, setting.keyTypes);
  return directoryProvisioner(setting.name, (signal) =>
    serviceUsers(setting, attributes, scimSession(titleOf(setting.name), settings, signal)),
  );
}

function serviceUsers(
  { name, keyTypes }: Setting,
  attributes: AttributeMap,
  send: ScimSend,
): Directory<User> {
  const title = titleOf(name);
  // Where `active` is mapped, it follows its source unless the account is suspended.
  const { active: activeSources, ...compared } = attributes;
  const activeOf = (account: Account) =>
    !account.suspended && (read(account, activeSources ?? []).value ?? true);

  /** Returns nothing if the service does not filter by this attribute. */
  async function filter(attribute: 'externalId' | 'userName', value: string): Promise<User[] | undefined> {
    const answer = await send(
      'GET',
      `/Users?filter=${encodeURIComponent(`${attribute} eq ${JSON.stringify(value)}`)}`,
    );
    if (answer.status === 404) {
      if (errorSchema.safeParse(answer.body).success)
        throw new BadSetUp(`${title} finds no /Users under its url`);
      throw faultOf(title, answer, 'If this lasts, check its url');
    }
    return [400, 501].includes(answer.status)
      ? undefined
      : (bodyOf(title, answer, listSchema).Resources ?? []);
  }

  async function findTagged(tag: string): Promise<User[]> {
    const found = await filter('externalId', tag);
    if (found?.every((user) => user.externalId === tag)) return found.filter((user) => !isTombstone(user));
    throw new BadSetUp(`${title} cannot filter users by externalId, which Dibs needs to find its own again`);
  }

  async function get(id: string): Promise<User | undefined> {
    const answer = await send('GET', pathOf(id));
    return answer.status === 404 ? undefined : bodyOf(title, answer, userSchema);
  }

  function outcomeOf(answer: HttpAnswer, write: Write): Provisioned {
    if (answer.ok) return DONE;
    if (!REFUSALS.includes(answer.status)) throw faultOf(title, answer);
    return refused(readScimRefusal(answer, write, attributes), answer.status);
  }

  async function update(user: User, write: Write): Promise<Provisioned> {
    const Operations = operationsFor(user, write);
    if (Operations.length === 0) return DONE;
    const change = (method: string, body: object) => send(method, pathOf(user.id), body, user.meta?.version);
    const patched = await change('PATCH', { schemas: [PATCH_SCHEMA], Operations });
    return outcomeOf(
      NO_PATCH.includes(patched.status) ? await change('PUT', applied(user, Operations)) : patched,
      write,
    );
  }

  /** Some services only deactivate a user at a DELETE, and would refuse its name and address to everybody else. */
  async function freeKeysOf(user: User): Promise<void> {
    if (!isInactive(user)) throw new CallFault(`${title} accepted a DELETE, but the user is still active`);
    const changes = Object.keys(compared).flatMap((attribute): Change[] => {
      const from = valueAt(user, attribute);
      const isKey =
        attribute === 'userName' || compared[attribute]?.some((source) => source.startsWith('keys.'));
      if (!isKey || typeof from !== 'string') return [];
      const to = from.includes('@')
        ? `${tombstoneOf(user)}@example.com`
        : attribute === 'userName'
          ? tombstoneOf(user)
          : undefined;
      return [{ attribute, from, to, field: 'keys' }];
    });
    // A service that refuses this has still ended the user's access, which is all that it lets Dibs do.
    await update(user, { changes });
  }

  return {
    tagName: 'externalId',
    tagOf: (user) => user.externalId ?? undefined,
    valueOf: (user, change) => valueAt(user, change.attribute, change),
    changes: (before, after, all) => changesOf(after.suspended ? compared : attributes, before, after, all),
    findTagged,
    get,
    update,

    async check() {
      await findTagged(randomUUID());
    },

    /** Compares the user's age with the operation's, and not two times, since the service's clock may be wrong. */
    predates({ meta }, time) {
      const [created, modified] = [Date.parse(String(meta?.created)), Date.parse(String(meta?.lastModified))];
      return (
        created > EARLIEST_TIME &&
        modified - created > Math.max(0, Date.now() - Date.parse(time)) + TIME_SLACK_MS
      );
    },

    describe(user) {
      if (isTombstone(user)) return undefined;
      const mapped = readBack(compared, keyTypes, (attribute) => valueAt(user, attribute));
      const suspended = activeSources || (user.active ?? null) === null ? undefined : isInactive(user);
      return { ref: user.id, operationId: user.externalId ?? undefined, suspended, ...mapped };
    },

    async slice(offset, count, cursor) {
      const place = cursor ? `cursor=${encodeURIComponent(cursor)}` : `startIndex=${offset + 1}`;
      const page = bodyOf(title, await send('GET', `/Users?${place}&count=${count}`), listSchema);
      return { users: page.Resources ?? [], total: page.totalResults, cursor: page.nextCursor ?? undefined };
    },

    async create(externalId, write, account) {
      // Some services answer the POST of a name that they have by overwriting that user.
      const login = write.changes.find(({ attribute }) => attribute === 'userName');
      const userName = String(login?.to ?? '');
      const namesakes = login && (await beforeWriting(filter('userName', userName)));
      if (namesakes?.some((user) => user.userName?.toLowerCase() === userName.toLowerCase())) {
        return refused([taken(login?.field ?? 'keys')]);
      }
      const user = applied({ externalId, active: activeOf(account) }, operationsFor({}, write));
      const answer = await send('POST', '/Users', user);
      if (!answer.ok) return outcomeOf(answer, write);
      return { kind: 'done', ref: readRef({ ref: bodyOf(title, answer, userSchema).id }) };
    },

    async setAccess(user, account) {
      const to = activeOf(account);
      if (user.active === to) return user;
      const outcome = await update(user, { changes: [{ attribute: 'active', to, field: 'suspended' }] });
      const changed = outcome.kind === 'done' && (await afterWriting(get(user.id)));
      if (changed && (to !== false || isInactive(changed))) return changed;
      throw new CallFault(`${title} did not set the user's "active" to ${String(to !== false)}`);
    },

    async delete({ id }) {
      const answer = await send('DELETE', pathOf(id));
      if (!answer.ok && answer.status !== 404) throw faultOf(title, answer);
      const kept = await afterWriting(get(id));
      if (kept) await afterWriting(freeKeysOf(kept));
    },
  };
}

const isTombstone = (user: User) => user.userName?.startsWith(tombstoneOf(user)) === true;
