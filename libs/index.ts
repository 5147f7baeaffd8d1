// The package's root. It loads no dependency, so that a configuration file costs nothing to import.
export * from './config/index.ts';
export { keycloakProvisioner, scimProvisioner } from './provisioners/entries.ts';
