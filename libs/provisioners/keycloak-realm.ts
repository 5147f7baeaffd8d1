// Checks that a realm is set up so that Dibs's writes are kept. Each check throws a `BadSetUp` that says what to change.
import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import type { KeycloakSettings } from '../config/provisioner.ts';
import type { Admin } from './keycloak-session.ts';
import { BadSetUp } from './provisioner.ts';
import { bodyOf, faultOf } from './request.ts';

/** The first version of Keycloak in which every realm has a user profile. */
const OLDEST_VERSION = 24;

const profileSchema = z.object({
  attributes: z.array(z.object({ name: z.string() })),
  unmanagedAttributePolicy: z.string().nullish(),
});

/** The profile as it applies to an administrator. */
const metadataSchema = z.object({
  attributes: z.array(
    z.object({
      name: z.string(),
      required: z.boolean(),
      readOnly: z.boolean(),
      defaultValue: z.unknown().optional(),
    }),
  ),
});

const realmSchema = z.object({ registrationEmailAsUsername: z.boolean().nullish() });
const serverSchema = z.object({ systemInfo: z.object({ version: z.string() }) });

export function realmChecks(title: string, admin: Admin, { tag, attributes }: KeycloakSettings) {
  /**
   * Newer versions of Keycloak show their number only to the master realm's administrators. So no answer means new
   * enough.
   */
  async function version(): Promise<void> {
    const { body } = await admin('GET', '/../../serverinfo').catch(() => ({ body: undefined }));
    const major = parseInt(serverSchema.safeParse(body).data?.systemInfo.version ?? '');
    if (major < OLDEST_VERSION)
      throw new BadSetUp(`${title} is Keycloak ${major}. Dibs needs ${OLDEST_VERSION} or newer`);
  }

  async function role(): Promise<void> {
    // No realm takes a user with no name, and Keycloak checks the caller's role before it says so.
    const answer = await admin('POST', '/users', {});
    if (answer.status !== 400) throw faultOf(title, answer);
  }

  async function username(): Promise<void> {
    const realm = bodyOf(title, await admin('GET', ''), realmSchema);
    if (!realm.registrationEmailAsUsername || isDeepStrictEqual(attributes.username, attributes.email))
      return;
    throw new BadSetUp(
      `${title} is for a realm with "Email as username", which would drop the username. Turn that off, or map both username and email to the email in attributes`,
    );
  }

  /** Keycloak drops without a word any attribute that the realm's user profile does not let an administrator write. */
  async function profile(): Promise<void> {
    const { attributes: shown } = bodyOf(
      title,
      await admin('GET', '/users/profile/metadata'),
      metadataSchema,
    );
    const lacking = shown.find(
      (one) =>
        one.required && !one.readOnly && !one.defaultValue && !attributes[one.name] && one.name !== tag,
    );
    if (lacking)
      throw new BadSetUp(`${title} is for a realm that requires ${lacking.name}. Map it in attributes`);

    const writable = ['username', 'email', ...shown.filter((one) => !one.readOnly).map((one) => one.name)];
    const others = [tag, ...Object.keys(attributes)].filter((one) => !writable.includes(one));
    if (others.length === 0) return;
    const declared = bodyOf(title, await admin('GET', '/users/profile'), profileSchema);
    const keepsUndeclared = ['ENABLED', 'ADMIN_EDIT'].includes(declared.unmanagedAttributePolicy ?? '');
    const dropped = others.find(
      (one) => !keepsUndeclared || declared.attributes.some((it) => it.name === one),
    );
    if (dropped) {
      throw new BadSetUp(
        `${title} is for a realm that would drop the attribute ${dropped}. Add it under Realm settings, User profile, and let only Admin view and edit it`,
      );
    }
  }

  return { version, role, username, profile };
}
