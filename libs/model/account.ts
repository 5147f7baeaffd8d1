import { z } from 'zod';
import { heldKey } from './key.ts';

/** Printable ASCII, so that an id has one spelling. Dots alone would be read as a relative path in a URL. */
export const accountId = z
  .string()
  .regex(/^(?!\.{1,2}$)[!-~]{1,200}$/, 'An id has 1 to 200 printable ASCII characters, and no spaces');

const reservedKey = heldKey.omit({ verified: true }).meta({ id: 'ReservedKey' });

export const accountSchema = z
  .object({
    id: z.string(),
    scope: z.string().nullable(),
    keys: z.record(
      z.string(),
      heldKey.extend({ others: z.array(heldKey).optional() }).meta({ id: 'PrimaryKey' }),
    ),
    data: z.record(z.string(), z.unknown()),
    refs: z.record(z.string(), z.string()).optional().describe("Each provisioner's own id for the account."),
    suspended: z.boolean().optional().describe('Absent unless it is suspended.'),
    closesAt: z.iso.datetime().optional().describe('When its grace period ends, and it is closed.'),
    version: z.int(),
    createdAt: z.iso.datetime(),
    updatedAt: z.iso.datetime(),
  })
  .meta({ id: 'Account' });

export type Account = z.output<typeof accountSchema>;

export const reservationSchema = z
  .object({
    id: z.uuid(),
    scope: z.string().nullable(),
    keys: z.record(
      z.string(),
      reservedKey.extend({ others: z.array(reservedKey).optional() }).meta({ id: 'PrimaryReservedKey' }),
    ),
    expiresAt: z.iso.datetime(),
  })
  .meta({ id: 'Reservation' });

export type Reservation = z.output<typeof reservationSchema>;
