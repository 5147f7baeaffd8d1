import { z } from 'zod';
import { oneOf } from './fields.ts';

const source = z
  .string()
  .regex(
    /^(id|scope|keys\.[\w-]+(\.(normalized|verified))?|data(\.[^.]+)+)$/,
    "Use 'keys.TYPE', 'keys.TYPE.normalized', 'keys.TYPE.verified', 'data.FIELD', 'id' or 'scope'",
  );

const sources = oneOf((given) =>
  Array.isArray(given) ? z.array(source).min(1) : source.transform((one) => [one]),
);

/** For each attribute of a user in another system, where in the account it comes from: the first that has a value. */
export type AttributeMap = Record<string, string[]>;

/** Every user has a name to log in with. An account without a username gives its email. */
const DEFAULT_LOGIN = ['keys.username', 'keys.email'];
const DEFAULT_EMAIL = ['keys.email'];

/** `login` and `email` are the system's names for those two, and `reserved` those that Dibs sets in another way. */
export const attributeMap = (login: string, email: string, reserved: string[]) =>
  z
    .record(z.string(), sources)
    .superRefine((map, context) => {
      if (!map[login]) context.addIssue({ code: 'custom', message: `Every user needs ${login}: map it` });
      for (const name of Object.keys(map).filter(
        (one) => reserved.includes(one) || one in Object.prototype,
      )) {
        context.addIssue({ code: 'custom', path: [name], message: 'This attribute cannot be mapped' });
      }
    })
    .default({ [login]: DEFAULT_LOGIN, [email]: DEFAULT_EMAIL });

/** What is wrong with each attribute whose sources do not fit the key types. */
export function findBadSources(map: AttributeMap, types: ReadonlyMap<string, { kind: string }>) {
  const fits = (one: string) => {
    const [root, type = '', part] = one.split('.');
    const kind = types.get(type)?.kind;
    return root !== 'keys' || (kind !== undefined && (kind !== 'composite' || part !== undefined));
  };
  return Object.entries(map).flatMap(([attribute, given]) => {
    // The defaults serve a configuration that has only one of the two types.
    if (given === DEFAULT_EMAIL || (given === DEFAULT_LOGIN ? given.some(fits) : given.every(fits)))
      return [];
    const message = `${String(given.find((one) => !fits(one)))} is not a key type with a single value`;
    return [{ attribute, message }];
  });
}

/** SCIM's lists of `{value, type, primary}`, of which one entry is Dibs's. */
export const SCIM_LISTS = [
  'emails',
  'phoneNumbers',
  'ims',
  'photos',
  'roles',
  'entitlements',
  'x509Certificates',
];

/** Such as `emails[type eq "work"].value`: the list, the entry's type, and its field. */
export const SCIM_TYPED_PATH = /^([^[\]]+)\[type eq "([^"\\]+)"\]\.(\w+)$/;

function findScimPathMistake(path: string): string | undefined {
  const [first = '', inner] = path.split('.');
  if (path.startsWith('urn:ietf:params:scim:schemas:core:')) return 'Leave out the URN of a core attribute';
  if (/^groups\b/.test(path)) return 'SCIM does not let a user be given groups';
  if (SCIM_TYPED_PATH.test(path)) return undefined;
  if (/[[\]\s]/.test(path))
    return 'The only filter that Dibs can write to is like emails[type eq "work"].value';
  if (first === 'addresses')
    return 'Name one part of one address, such as addresses[type eq "work"].locality';
  if (SCIM_LISTS.includes(first) && inner) return `Use ${first}, or ${first}[type eq "work"].${inner}`;
  return path === 'name' ? 'Name one part, such as name.givenName' : undefined;
}

/** Refuses the paths that no SCIM service could take a plain value for. */
export function checkScimPaths(map: AttributeMap, context: z.RefinementCtx): void {
  for (const path of Object.keys(map)) {
    const message = findScimPathMistake(path);
    if (message) context.addIssue({ code: 'custom', path: [path], message });
  }
}
