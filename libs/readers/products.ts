import type { Dialect } from './csv-records.ts';
import { readDate } from './values.ts';

/** What is peculiar to one product's exports, mostly in terms of the options that any file can be given. */
export interface Product {
  /** For the notice. Dibs's own export needs none. */
  label?: string;
  /**
   * Any one of these identifies the product: the fields that a record has, in any spelling, and what their values look
   * like.
   */
  marks: Record<string, RegExp>[];
  /** As `--map`, with a space between targets. `email`, `phone` and `username` stand for the types of those kinds. */
  map: Record<string, string>;
  /** The sources in `map` that give way to another one with the same target. */
  fallbacks?: string[];
  /** Says why a record is no user, if it is none. `field` gives a field's text, which is empty if it is absent. */
  skips?: (field: (name: string) => string, hasKey: boolean) => string | undefined;
  /** By target in `map`: mends a value, or leaves it to `data` by returning nothing. */
  tidy?: Record<string, (text: string) => string | undefined>;
  csv?: Dialect & {
    /** As `--null`. */
    null?: string[];
    /** Stands before every text, so that no spreadsheet runs it. */
    prefix?: string;
    /** The columns of a file that does not name them, and how many of them each version writes. */
    header?: { names: string[]; widths: number[] };
  };
}

const ANY = /^/;
const FLAG = /^(?:true|false)$/i;
const TRUE = /^t(?:rue)?$/i;
const AUTH0_ID = /^'?[\w-]+\|\S/;

/** Where people sign in with something else, the username is that address, number or provider's id, or a UUID. */
const NO_HANDLE =
  /@|^\+\d+$|^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$|^(?:google|facebook|signinwithapple|loginwithamazon)_(?:amzn1|\d{6})/i;
const username = (text: string) => (NO_HANDLE.test(text) ? undefined : text);

function isStillBanned(until: string): string {
  const end = readDate(until);
  return String('value' in end ? Date.parse(end.value) > Date.now() : until === 'infinity');
}

/** The claims of OpenID Connect. */
const claims = (prefix = '') => ({
  [`${prefix}email`]: 'email',
  [`${prefix}email_verified`]: 'verified.email',
  [`${prefix}phone_number`]: 'phone',
  [`${prefix}phone_number_verified`]: 'verified.phone',
});

const FIREBASE_PROVIDERS = [
  ...['google', 'facebook', 'twitter', 'github'],
  ...['apple', 'microsoft', 'gameCenter', 'playGames', 'linkedin', 'yahoo'],
];
const columnsOf = (providers: string[]) =>
  providers.flatMap((provider) =>
    ['Id', 'Email', 'DisplayName', 'PhotoUrl'].map((field) => provider + field),
  );
const FIREBASE_COLUMNS = [
  ...['localId', 'email', 'emailVerified', 'passwordHash', 'salt', 'displayName', 'photoUrl'],
  ...columnsOf(FIREBASE_PROVIDERS.slice(0, 4)),
  ...['createdAt', 'lastSignedInAt', 'phoneNumber', 'disabled', 'customAttributes'],
  ...columnsOf(FIREBASE_PROVIDERS.slice(4)),
];

export const PRODUCTS: Record<string, Product> = {
  auth0: {
    label: 'Auth0',
    marks: [
      { user_id: AUTH0_ID, email_verified: ANY },
      { user_id: AUTH0_ID, nickname: ANY },
      { id: AUTH0_ID, email_verified: ANY },
      { id: AUTH0_ID, connection: ANY },
      { user_id: /^'[\w-]+\|/ },
      { id: /^'[\w-]+\|/ },
      { email: /^'\w.*@/, name: /^'/ },
      { email: /^'\w.*@/, email_verified: ANY },
    ],
    map: {
      user_id: 'id',
      ...claims(),
      phone_verified: 'verified.phone',
      username: 'username',
      created_at: 'createdAt',
      blocked: 'suspended',
    },
    tidy: { username },
    csv: { prefix: "'" },
  },
  'auth0-hashes': {
    label: "Auth0's password hashes",
    marks: [{ _id: /"\$oid"/, tenant: ANY, connection: ANY }],
    map: { alt_id: 'id', _id: 'id', ...claims(), username: 'username' },
    fallbacks: ['_id'],
    tidy: { username, id: (text) => `auth0|${text}` },
  },
  clerk: {
    label: 'Clerk',
    marks: [{ primary_email_address: ANY, verified_email_addresses: ANY }],
    map: {
      primary_email_address: 'email',
      verified_email_addresses: 'verified.email others.email',
      primary_phone_number: 'phone',
      verified_phone_numbers: 'verified.phone others.phone',
      username: 'username',
      created_at: 'createdAt',
    },
  },
  cognito: {
    label: 'Amazon Cognito',
    marks: [{ 'cognito:username': ANY }, { Username: ANY, Attributes: ANY, UserCreateDate: ANY }],
    map: {
      sub: 'id',
      'Attributes.sub': 'id',
      ...claims(),
      ...claims('Attributes.'),
      preferred_username: 'username',
      'Attributes.preferred_username': 'username',
      'cognito:username': 'username',
      Username: 'username',
      UserCreateDate: 'createdAt',
      Enabled: 'enabled',
    },
    fallbacks: ['cognito:username', 'Username'],
    tidy: { username },
    csv: { backslash: 'delimiter' },
  },
  firebase: {
    label: 'Firebase',
    marks: [
      { localId: ANY, providerUserInfo: /^\[/ },
      { localId: /^[^@]+$/, emailVerified: FLAG, createdAt: /^\d/ },
    ],
    map: {
      localId: 'id',
      email: 'email',
      emailVerified: 'verified.email',
      phoneNumber: 'phone',
      createdAt: 'createdAt',
      disabled: 'suspended',
    },
    skips: (field, hasKey) => {
      const providers =
        field('providerUserInfo').includes('{') || FIREBASE_PROVIDERS.some((name) => field(`${name}Id`));
      // A title or a total in a CSV file has no key either, and is no user at all.
      const isUser = field('createdAt') || field('providerUserInfo');
      return !isUser || hasKey || providers || field('email') || field('phoneNumber')
        ? undefined
        : 'anonymous';
    },
    csv: {
      header: { names: FIREBASE_COLUMNS, widths: [26, 27, 28, FIREBASE_COLUMNS.length] },
      bareJsonAt: FIREBASE_COLUMNS.indexOf('customAttributes'),
    },
  },
  keycloak: {
    label: 'Keycloak',
    marks: [
      { username: ANY, createdTimestamp: /^\d+$/, emailVerified: FLAG },
      { username: ANY, realmRoles: ANY, enabled: FLAG },
      { username: ANY, serviceAccountClientId: ANY },
    ],
    map: {
      email: 'email',
      emailVerified: 'verified.email',
      username: 'username',
      createdTimestamp: 'createdAt',
      enabled: 'enabled',
    },
    skips: (field) => (field('serviceAccountClientId') ? 'service accounts' : undefined),
    tidy: { username },
  },
  supabase: {
    label: 'Supabase',
    marks: [
      { instance_id: ANY, aud: ANY },
      { raw_user_meta_data: ANY, email_confirmed_at: ANY },
    ],
    map: {
      email: 'email',
      email_confirmed_at: 'verified.email',
      phone: 'phone',
      phone_confirmed_at: 'verified.phone',
      banned_until: 'suspended',
      created_at: 'createdAt',
    },
    skips: (field, hasKey) => {
      if (field('deleted_at')) return 'deleted';
      return !hasKey && TRUE.test(field('is_anonymous')) ? 'anonymous' : undefined;
    },
    tidy: { phone: (text) => text.replace(/^(?=\d)/, '+'), suspended: isStillBanned },
    csv: { null: ['null', 'NULL'] },
  },
};

export const OWN_CSV: Product = {
  marks: [{ id: ANY, scope: ANY, data: ANY, createdAt: ANY, refs: ANY }],
  map: { createdAt: 'createdAt', refs: 'refs', suspended: 'suspended' },
};
