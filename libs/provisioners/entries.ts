// Entries for Keycloak and SCIM with a `handle` that a configuration can wrap. They load nothing until the first call.
import type { ProvisionCall, ProvisionResult } from '../client/resources.ts';
import type { ProvisionerInput } from '../config/provisioner.ts';
import type { CallContext, Provisioner } from './provisioner.ts';

type KeycloakEntry = Extract<ProvisionerInput, { keycloak: unknown }>;
type ScimEntry = Extract<ProvisionerInput, { scim: unknown }>;
type Options = Omit<KeycloakEntry, 'keycloak' | 'handle'>;

export interface Wrappable {
  /** Pass on the whole `context`: it holds what an undo needs. */
  handle: (call: ProvisionCall, context: CallContext) => Promise<ProvisionResult>;
}

export function keycloakProvisioner(
  given: KeycloakEntry['keycloak'] & Options,
): Omit<KeycloakEntry, 'handle'> & Wrappable {
  const { url, realm, clientId, clientSecret, tag, attributes, ...options } = given;
  return withHandle({ ...options, keycloak: { url, realm, clientId, clientSecret, tag, attributes } });
}

export function scimProvisioner(given: ScimEntry['scim'] & Options): Omit<ScimEntry, 'handle'> & Wrappable {
  const { url, token, attributes, ...options } = given;
  return withHandle({ ...options, scim: { url, token, attributes } });
}

function withHandle<Entry extends Options>(entry: Entry): Entry & Wrappable {
  const opened = new Map<string | undefined, Provisioner>();
  return {
    ...entry,
    async handle(call, { signal, name = entry.name, keyTypes, remember, memo }) {
      const { openEntry } = await import('./index.ts');
      const provisioner = opened.get(name) ?? openEntry({ ...entry, name }, keyTypes);
      opened.set(name, provisioner);
      const result = await provisioner.send(call, signal, { remember, memo });
      return result.kind === 'refused'
        ? { refusal: result.errors }
        : { ref: result.ref, missing: result.missing };
    },
  };
}
