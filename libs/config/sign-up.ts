import { z } from 'zod';
import type { KeyValue } from '../keys/index.ts';
import { baseUrl, duration, httpUrl } from './fields.ts';
import type { KeyType } from './key-type.ts';
import type { ProvisionerEntry } from './provisioner.ts';
import { catalogues, findTextMistakes, locale } from './texts/catalogue.ts';

const sender = z
  .string()
  .regex(
    /^(?:[^\s<>@,]+@[^\s<>@,]+|[^<>\r\n]+<[^\s<>@,]+@[^\s<>@,]+>)$/,
    "Use an address such as 'hello@example.com' or 'Example <hello@example.com>'",
  );

/** A mail to an address that somebody wants to verify. */
export interface VerificationMail {
  /** The same on every try, so that a provider or a mailbox can drop repeats. */
  id: string;
  to: string;
  /** Any but `code` tells the reader why the address cannot sign up. */
  kind: 'code' | 'registered' | 'unverified' | 'unavailable';
  code?: string;
  /** Opens Dibs's page at the code step. It does not carry the code, so whatever follows it confirms nothing. */
  link?: string;
  /** The verification that the code confirms. */
  verificationId: string;
  locale: string;
  /** As typed by whoever filled in the form, so escape them. */
  keys: Record<string, KeyValue>;
  data: Record<string, unknown>;
  expiresAt: string;
  /** Dibs's own wording, in plain text. */
  subject: string;
  text: string;
}

/** Throws to be tried again, and returns 'rejected' if the mail can never be delivered. */
export type SendMail = (mail: VerificationMail & { signal: AbortSignal }) => unknown;

export const verification = z
  .strictObject({
    from: sender.optional(),
    expiresAfter: duration.prefault('15m'),
    /** Sends each mail, in place of SMTP_URL. */
    send: z.custom<SendMail>((send) => typeof send === 'function', 'Give a function').optional(),
  })
  .prefault({});

const brandFile = z
  .union([z.string().min(1), z.instanceof(URL)], { error: 'Give the path of a file, or a URL' })
  .transform(String);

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
  /** The languages to offer. The first is for a browser that asks for none of them. */
  locales: z.array(locale).min(1).optional(),
  /** By language, and then by id. */
  texts: catalogues.optional(),
  brand: z
    .strictObject({ name: z.string().trim().min(1), logo: brandFile, stylesheet: brandFile })
    .partial()
    .optional(),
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
  for (const [path, message] of findTextMistakes(signUp, [...keys.keys()], Boolean(signUp.brand?.name)))
    context.addIssue({ code: 'custom', path: ['signUp', ...path], message });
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
