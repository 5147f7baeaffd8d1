// dibs/testing, for an application's own tests.
export type { SentMail } from './mailbox.ts';
export { startDibs, type TestDibs, type TestDibsOptions } from './start-dibs.ts';
