import { parseOrExplain } from '../config/explain.ts';
import { provision, type ProvisionerEntry } from '../config/provisioner.ts';
import { currentTraceparent, inSpan } from '../telemetry/tracing.ts';
import { functionProvisioner } from './function.ts';
import { httpProvisioner } from './http.ts';
import { openKeycloak } from './keycloak.ts';
import { ownListing } from './listing.ts';
import type { Provisioner, Setting } from './provisioner.ts';
import { openScim } from './scim.ts';

function openKind(entry: ProvisionerEntry, setting: Setting): Provisioner {
  if ('url' in entry) return httpProvisioner(entry.name, entry);
  if (!('keycloak' in entry || 'scim' in entry)) return functionProvisioner(setting, entry.handle);
  const builtIn = 'scim' in entry ? openScim(setting, entry.scim) : openKeycloak(setting, entry.keycloak);
  // A wrapper may have work of its own in any call.
  return entry.handle
    ? { ...builtIn, onlyLooks: undefined, ...functionProvisioner(setting, entry.handle) }
    : builtIn;
}

function traced(name: string, provisioner: Provisioner): Provisioner['send'] {
  return (call, ...rest) => {
    const attributes = { 'dibs.provisioner': name, 'dibs.operation.id': call.operationId };
    return inSpan(
      `${call.action} ${name}`,
      { kind: 'client', parent: currentTraceparent(), attributes },
      () => provisioner.send(call, ...rest),
      ({ kind }) => ({ 'dibs.outcome': kind }),
    );
  };
}

export function openProvisioner(entry: ProvisionerEntry, keyTypes?: Setting['keyTypes']): Provisioner {
  const setting = { name: entry.name, keyTypes };
  const provisioner = openKind(entry, setting);
  return { ...provisioner, ...ownListing(setting, entry), send: traced(entry.name, provisioner) };
}

/** One entry, as a configuration file would have it. */
export function openEntry(given: object, keyTypes: Setting['keyTypes']): Provisioner {
  const [entry] = parseOrExplain(provision, given, 'The provisioner') as [ProvisionerEntry];
  return openProvisioner(entry, keyTypes);
}
