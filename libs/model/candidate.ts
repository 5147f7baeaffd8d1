import type { ImportedKey } from './key.ts';

/** A row of an import that is valid in itself. Whether it is imported depends on what is taken. */
export interface Candidate {
  line: number;
  id: string;
  idGiven: boolean;
  scope: string | null;
  keys: ImportedKey[];
  /** The account's data. */
  json: string;
  refs: Record<string, string> | undefined;
  createdAt: string | undefined;
  suspended?: boolean;
}

/** Keys or refs for an account that exists, and has this version. */
export type Addition = Candidate & { version: number };
