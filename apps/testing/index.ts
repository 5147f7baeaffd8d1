// dibs/testing, for an application's own tests.
export { checkProvisioner, type CheckReport } from './check-provisioner.ts';
export type { SentMail } from './mailbox.ts';
export { startDibs, type TestDibs, type TestDibsOptions } from './start-dibs.ts';
export type { CheckOptions } from './trial.ts';
