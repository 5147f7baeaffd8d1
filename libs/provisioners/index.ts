import type { Config } from '../config/config.ts';
import type { ProvisionerEntry } from '../config/provisioner.ts';
import { functionProvisioner } from './function.ts';
import { httpProvisioner } from './http.ts';
import { keycloakProvisioner } from './keycloak.ts';
import type { Provisioner } from './provisioner.ts';
import { scimProvisioner } from './scim.ts';

export function openProvisioner(entry: ProvisionerEntry): Provisioner {
  if ('keycloak' in entry) return keycloakProvisioner(entry.name, entry.keycloak);
  if ('scim' in entry) return scimProvisioner(entry.name, entry.scim);
  if ('handle' in entry) return functionProvisioner(entry.name, entry.handle);
  return httpProvisioner(entry.name, entry);
}

/** The configuration's provisioners, by name. */
export function openProvisioners(config: Config): Map<string, Provisioner> {
  return new Map(config.provision.map((entry) => [entry.name, openProvisioner(entry)]));
}
