export { cleanUp, scanForDuplicates } from './cleanup.ts';
export { compareUsers } from './compare.ts';
export { reserveFurtherKey } from './keys.ts';
export { syncLinks } from './links.ts';
export { mailCode } from './mail.ts';
export {
  changeAccount,
  closeAccount,
  createAccount,
  createReservation,
  recoverOperation,
  startVerification,
} from './operations.ts';
export { deliverEvents } from './webhooks.ts';
