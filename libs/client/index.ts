export {
  DibsClient,
  type CloseOptions,
  type ConditionalOptions,
  type EraseOptions,
  type FollowOptions,
  type Listing,
} from './client.ts';
export { provisionHandler, provisionListener, type ListenerOptions } from './listener.ts';
export { postgresProvisioner } from './postgres.ts';
export type {
  AccountWrite,
  OrmProvisionerOptions,
  PostgresProvisioner,
  PostgresProvisionerOptions,
} from './postgres.ts';
export type * from './resources.ts';
export { DibsError } from './result.ts';
export type { ConflictCode, Problem, Refusal, RefusalCode, Result } from './result.ts';
export type { CallOptions, ClientOptions, WriteOptions } from './transport.ts';
export type { Typed } from './typed.ts';
