import { z } from 'zod';
import { duration } from './duration.ts';
import { baseUrl, httpUrl } from './http-url.ts';
import type { KeyType } from './key-type.ts';
import type { ProvisionerEntry } from './provisioner.ts';

const sender = z
  .string()
  .regex(
    /^(?:[^\s<>@,]+@[^\s<>@,]+|[^<>\r\n]+<[^\s<>@,]+@[^\s<>@,]+>)$/,
    "Use an address such as 'hello@example.com' or 'Example <hello@example.com>'",
  );

export const verification = z
  .strictObject({ from: sender.optional(), expiresAfter: duration.prefault('15m') })
  .prefault({});

const origin = httpUrl.refine(
  (url) => new URL(url).origin === url,
  "Use an origin as a browser sends it, such as 'https://example.com'",
);

const proxies = z.array(z.union([z.ipv4(), z.ipv6(), z.cidrv4(), z.cidrv6()]));

export const signUp = z.strictObject({
  /** The fields of the form, in order. */
  keys: z.array(z.string()).default(['email', 'username']),
  from: sender.optional(),
  /** Where browsers reach Dibs. Links in mail come from this, never from a request's Host header. */
  publicUrl: baseUrl.optional(),
  /** Asks for a password at the code step, and hands it to the provisioners as the secret `password`. */
  password: z.boolean().default(false),
  /** Where the page sends the person once the account exists. */
  redirect: httpUrl.optional(),
  origins: z.array(origin).default([]),
  trustProxy: z
    .union([z.int().min(0), proxies], {
      error: 'Give the number of proxies in front of Dibs, or a list of their addresses and subnets',
    })
    .default(0),
  limits: z
    .strictObject({
      // Room for a check after every pause in typing, from several people behind one address.
      requestsPerMinute: z.int().min(1).default(120),
      // Each sign-up holds a name, so this also bounds how many one client can hoard.
      signUpsPerHour: z.int().min(1).default(20),
      // Each mail is also five guesses at a code for that address.
      mailsPerHour: z.int().min(1).default(5),
    })
    .prefault({}),
});

export type SignUp = z.output<typeof signUp>;

interface Fields {
  keys: ReadonlyMap<string, KeyType>;
  provision: ProvisionerEntry[];
  signUp?: SignUp;
}

export function checkSignUpKeys({ keys, provision, signUp }: Fields, context: z.RefinementCtx): void {
  if (!signUp) return;
  if (signUp.password && !provision.some(({ secrets }) => secrets.includes('password'))) {
    const message = "Dibs keeps no password. Give a provisioner the option secrets: ['password']";
    context.addIssue({ code: 'custom', path: ['signUp', 'password'], message });
  }
  const mistake = (message: string, ...path: number[]) =>
    context.addIssue({ code: 'custom', path: ['signUp', 'keys', ...path], message });
  signUp.keys.forEach((name, index) => {
    const type = keys.get(name);
    if (!type) mistake('No such key type', index);
    else if (type.scoped) mistake('A sign-up has no scope, so it cannot take a scoped key', index);
    else if (type.kind === 'composite') mistake('The form has no field for a composite key', index);
    else if (signUp.keys.indexOf(name) < index) mistake('List each key type once', index);
  });
  if (signUp.keys.filter((name) => keys.get(name)?.kind === 'email').length !== 1) {
    mistake('List exactly one key type of the kind email: the code goes there');
  }
}
