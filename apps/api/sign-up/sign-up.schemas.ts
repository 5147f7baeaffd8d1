import { z } from 'zod';
import { keys, secrets, uuid } from '../http/fields.ts';
import { code, confirmedSchema } from '../verifications/verifications.schemas.ts';

/** As many as one client may start in an hour, by default. */
const MAX_EARLIER = 20;

export const formBody = z
  .strictObject({
    keys,
    earlier: z
      .array(uuid)
      .max(MAX_EARLIER)
      .default([])
      .describe("The ids of this browser's earlier sign-ups. A new one takes over the names that they hold."),
  })
  .meta({ id: 'SignUpForm', example: { keys: { email: 'lena@example.com', username: 'lena' } } });

export const codeBody = z
  .strictObject({ code, secrets })
  .meta({ id: 'SignUpCode', example: { code: '123456' } });

/** The fields are listed, so that one that accounts gain does not become public by itself. */
export const signedUpSchema = confirmedSchema
  .pick({
    id: true,
    scope: true,
    keys: true,
    data: true,
    version: true,
    createdAt: true,
    updatedAt: true,
    secretsUnused: true,
  })
  .meta({ id: 'SignedUp' });

export const pendingSchema = z
  .object({
    status: z.literal('pending'),
    failing: z.literal(true).optional().describe('It has failed, and is being undone.'),
  })
  .meta({ id: 'Pending' });

export const progressSchema = z
  .object({
    status: z.enum(['waiting', 'confirming', 'confirmed', 'failing', 'failed', 'ended']),
    mailDelayed: z.literal(true).optional().describe('Its mail has failed so far, and is being retried.'),
  })
  .meta({ id: 'SignUpProgress' });

export type FormBody = z.output<typeof formBody>;
export type CodeBody = z.output<typeof codeBody>;
export type Progress = z.output<typeof progressSchema>;
