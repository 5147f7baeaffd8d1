export { cleanUp, scanForDuplicates } from './cleanup.ts';
export { reserveFurtherKey } from './keys.ts';
export {
  changeAccount,
  closeAccount,
  createAccount,
  createReservation,
  recoverOperation,
} from './operations.ts';
export { deliverEvents } from './webhooks.ts';
