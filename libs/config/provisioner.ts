import { z } from 'zod';
import type { Account, FindUser, ListUsers, ProvisionHandler } from '../client/resources.ts';
import { attributeMap, checkScimPaths, findBadSources } from './attributes.ts';
import { endpoint } from './endpoint.ts';
import { baseUrl, duration, oneOf } from './fields.ts';
import { identifier, type KeyType } from './key-type.ts';

/** The name of an entry that gives none. */
const DEFAULT_PROVISIONER = 'default';

/** A step may make several calls, and all of them must fit within its timeout of an hour. */
const MAX_TIMEOUT_MS = 300_000;
/** Each call that hangs holds an activity slot. The rest are for other provisioners, mail, webhooks and cleanup. */
const MAX_CONCURRENCY = 100;

/** How a message names a provisioner. */
export const titleOf = (name = DEFAULT_PROVISIONER) =>
  name === DEFAULT_PROVISIONER ? 'The provisioner' : `The provisioner "${name}"`;

const aFunction = <Type>() => z.custom<Type>((given) => typeof given === 'function', 'Give a function');

const common = {
  name: identifier.default(DEFAULT_PROVISIONER),
  secrets: z.array(identifier).default([]),
  giveUpAfter: duration.prefault('15m'),
  /** How long a call may take. */
  timeout: duration.refine((ms) => ms <= MAX_TIMEOUT_MS, "Use '5m' or less").prefault('10s'),
  /** The most calls that one worker has open. */
  concurrency: z.int().min(1).max(MAX_CONCURRENCY).default(MAX_CONCURRENCY),
  /**
   * For a system that could still carry out an unanswered call after its undo: how long to wait before repeating the
   * undo.
   */
  lookAgainAfter: duration.optional(),
  /** Only these accounts exist there. */
  when: aFunction<(account: Account) => boolean>().optional(),
  /** If false, it is told after the commit, and can neither refuse nor delay a write. */
  required: z.boolean().default(true),
  list: aFunction<ListUsers>().optional(),
  find: aFunction<FindUser>().optional(),
};

export const keycloak = z
  .strictObject({
    url: baseUrl,
    realm: z.string().min(1),
    clientId: z.string().min(1),
    clientSecret: z.string().min(1),
    /** The attribute that says which operation created a user. */
    tag: identifier.default('dibsOperation'),
    attributes: attributeMap('username', 'email', ['id', 'enabled', 'credentials', 'emailVerified']),
  })
  .refine(({ tag, attributes }) => !attributes[tag], {
    path: ['tag'],
    error: 'This attribute is mapped too',
  });

export type KeycloakSettings = z.output<typeof keycloak>;

const tokenSource = z.custom<() => string | Promise<string>>();
const fixedToken = z.string().regex(/^[!-~]+$/, 'A token is printable ASCII, with no space or line break');

export const scim = z.strictObject({
  url: baseUrl,
  token: oneOf((given) => (typeof given === 'function' ? tokenSource : fixedToken)),
  attributes: attributeMap('userName', 'emails', [
    'id',
    'externalId',
    'schemas',
    'meta',
    'password',
  ]).superRefine(checkScimPaths),
});

export type ScimSettings = z.output<typeof scim>;

const builtIn = {
  ...common,
  /** Is called in place of the built-in one, which it may wrap. */
  handle: aFunction<ProvisionHandler>().optional(),
  secrets: z
    .array(z.enum(['password'] as string[], "The only secret that it takes is 'password'"))
    .default([]),
};

/**
 * Keycloak and SCIM cannot reject a call that arrives after its undo. So by default the undo is repeated after three
 * timeouts, and 30 s at least.
 */
const withSecondLook = <Entry extends { timeout: number; lookAgainAfter?: number }>(entry: Entry) => ({
  ...entry,
  lookAgainAfter: entry.lookAgainAfter ?? Math.max(30_000, 3 * entry.timeout),
});

/** Each kind, under the field that tells it from the others. */
const KINDS = {
  keycloak: z.strictObject({ ...builtIn, keycloak }).transform(withSecondLook),
  scim: z.strictObject({ ...builtIn, scim }).transform(withSecondLook),
  handle: z.strictObject({ ...common, handle: aFunction<ProvisionHandler>() }),
  url: z.strictObject({ ...common, ...endpoint.shape }),
};

const entry = oneOf((given) => {
  const fields = Object.keys(given ?? {});
  return Object.entries(KINDS).find(([field]) => fields.includes(field))?.[1] ?? KINDS.url;
}).refine(({ required, secrets }) => required || secrets.length === 0, {
  path: ['secrets'],
  error: 'Dibs forgets secrets at the commit, so a provisioner with "required: false" can take none',
});

export type ProvisionerInput = z.input<typeof entry>;
export type ProvisionerEntry = z.output<typeof entry>;

/** Whether Dibs can ask it for the user with a given ref. */
export const canFindUsers = (one: ProvisionerEntry) =>
  'keycloak' in one || 'scim' in one || Boolean(one.find);

export const canListUsers = (one: ProvisionerEntry) =>
  'keycloak' in one || 'scim' in one || Boolean(one.list);

const entries = z
  .array(entry)
  .refine((all) => new Set(all.map(({ name }) => name)).size === all.length, 'Give each a name of its own');

const onlyEntry = entry.transform((one) => [one]);

/** The provisioners, in the order they are called. */
export const provision = oneOf((given) => (Array.isArray(given) ? entries : onlyEntry)).prefault([]);

export function checkAttributes(
  config: { keys: ReadonlyMap<string, KeyType>; provision: ProvisionerEntry[] },
  context: z.RefinementCtx,
): void {
  config.provision.forEach((one, index) => {
    if (!('keycloak' in one || 'scim' in one)) return;
    const [kind, { attributes }] = 'scim' in one ? ['scim', one.scim] : ['keycloak', one.keycloak];
    for (const { attribute, message } of findBadSources(attributes, config.keys)) {
      context.addIssue({
        code: 'custom',
        path: ['provision', index, kind, 'attributes', attribute],
        message,
      });
    }
  });
}
