import type { Dialect } from './csv-records.ts';

/** What is peculiar to one product's exports, mostly in terms of the options that any file can be given. */
export interface Product {
  /** For the notice. Dibs's own export needs none. */
  label?: string;
  /** Each is unmistakable: the fields that a record has, in any spelling, and what their values look like. */
  marks: Record<string, RegExp>[];
  /** As `--map`, with a space between targets. `email`, `phone` and `username` stand for the types of those kinds. */
  map: Record<string, string>;
  /** By kind: mends a key, or leaves it to `data` by returning nothing. */
  tidy?: Record<string, (text: string) => string | undefined>;
  csv?: Dialect & {
    /** As `--null`. */
    null?: string[];
    /** Stands before every text, so that no spreadsheet runs it. */
    prefix?: string;
    /** The columns of a file that does not name them. */
    header?: string[];
  };
}

const ANY = /^/;
const FLAG = /^(?:true|false)$/i;
const AUTH0_ID = /^'?[\w-]+\|\S/;

/** Where people sign in with something else, the username is that address, number or provider's id, or a UUID. */
const NO_HANDLE =
  /@|^\+\d+$|^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$|^(?:google|facebook|signinwithapple|loginwithamazon)_(?:amzn1|\d{6})/i;
const username = (text: string) => (NO_HANDLE.test(text) ? undefined : text);

/** The claims of OpenID Connect. */
const claims = (prefix = '') => ({
  [`${prefix}email`]: 'email',
  [`${prefix}email_verified`]: 'verified.email',
  [`${prefix}phone_number`]: 'phone',
  [`${prefix}phone_number_verified`]: 'verified.phone',
});

const FIREBASE_COLUMNS = [
  ...['localId', 'email', 'emailVerified', 'passwordHash', 'salt', 'displayName', 'photoUrl'],
  ...['google', 'facebook', 'twitter', 'github'].flatMap((provider) =>
    ['Id', 'Email', 'DisplayName', 'PhotoUrl'].map((field) => provider + field),
  ),
  ...['createdAt', 'lastSignedInAt', 'phoneNumber', 'disabled', 'customAttributes'],
];

export const PRODUCTS: Record<string, Product> = {
  auth0: {
    label: 'Auth0',
    marks: [
      { user_id: AUTH0_ID, email_verified: ANY },
      { user_id: AUTH0_ID, nickname: ANY },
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
    },
    tidy: { username },
    csv: { prefix: "'" },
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
      'cognito:username': 'username',
      Username: 'username',
      UserCreateDate: 'createdAt',
    },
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
    },
    csv: { header: FIREBASE_COLUMNS, bareJsonAt: FIREBASE_COLUMNS.length - 1 },
  },
  keycloak: {
    label: 'Keycloak',
    marks: [
      { username: ANY, createdTimestamp: /^\d+$/, emailVerified: FLAG },
      { username: ANY, realmRoles: ANY, enabled: FLAG },
    ],
    map: {
      email: 'email',
      emailVerified: 'verified.email',
      username: 'username',
      createdTimestamp: 'createdAt',
    },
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
      created_at: 'createdAt',
    },
    tidy: { phone: (text) => text.replace(/^(?=\d)/, '+') },
    csv: { null: ['null', 'NULL'] },
  },
};

export const OWN_CSV: Product = {
  marks: [{ id: ANY, scope: ANY, data: ANY, createdAt: ANY, refs: ANY }],
  map: { createdAt: 'createdAt', refs: 'refs' },
};
