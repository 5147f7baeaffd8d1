// The application's own user table. Nothing here knows of Dibs.
import { randomBytes, scrypt, timingSafeEqual } from 'node:crypto';
import pg from 'pg';

export interface User {
  id: string;
  username: string;
  email: string;
}

const MIN_PASSWORD_LENGTH = 10;
/** One of the settings that OWASP recommends: 16 MiB, five times over. */
const SCRYPT_COST = { N: 2 ** 14, r: 8, p: 5 };

export const pool = new pg.Pool({ connectionString: process.env.APP_DATABASE_URL, allowExitOnIdle: true });
pool.on('error', (error) => console.error(`An idle connection was lost: ${error.message}`));

export const createTable = () =>
  pool.query(`CREATE TABLE IF NOT EXISTS users (
    id text PRIMARY KEY, username text NOT NULL UNIQUE, email text NOT NULL UNIQUE, salt bytea, hash bytea)`);

/** One form for every spelling of a name, such as Weiß and WEISS. `toLowerCase` alone would keep the ß. */
const fold = (name: string) =>
  name
    .replace(/\p{Cf}/gu, '')
    .trim()
    .normalize('NFKC')
    .toLowerCase()
    .toUpperCase()
    .toLowerCase()
    .normalize();

export const judgePassword = (password?: string) =>
  password !== undefined && password.length < MIN_PASSWORD_LENGTH
    ? `Use at least ${MIN_PASSWORD_LENGTH} characters.`
    : undefined;

/** Adds or changes a user. Without a password, the one that is stored stays. */
export async function saveUser(
  db: pg.ClientBase,
  id: string,
  username?: string,
  email?: string,
  password?: string,
) {
  const salt = randomBytes(16);
  const login = password === undefined ? [null, null] : [salt, await hashOf(password, salt)];
  await db.query(
    `INSERT INTO users VALUES ($1, $2, $3, $4, $5) ON CONFLICT (id)
     DO UPDATE SET username = $2, email = $3, salt = coalesce($4, users.salt), hash = coalesce($5, users.hash)`,
    [id, username && fold(username), email, ...login],
  );
}

export const deleteUser = (db: pg.ClientBase, id: string) =>
  db.query('DELETE FROM users WHERE id = $1', [id]);

export async function findUser(id: string): Promise<User | undefined> {
  return (await pool.query<User>('SELECT id, username, email FROM users WHERE id = $1', [id])).rows[0];
}

export async function isPasswordOf(username: string, password: string): Promise<boolean> {
  const { rows } = await pool.query<{ salt: Buffer; hash: Buffer }>(
    'SELECT salt, hash FROM users WHERE username = $1 AND hash IS NOT NULL',
    [fold(username)],
  );
  // An unknown name takes as long as a wrong password.
  const given = await hashOf(password, rows[0]?.salt ?? randomBytes(16));
  return rows.some(({ hash }) => timingSafeEqual(hash, given));
}

const hashOf = (password: string, salt: Buffer) =>
  new Promise<Buffer>((resolve, reject) => {
    scrypt(password.normalize(), salt, 32, SCRYPT_COST, (error, hash) =>
      error ? reject(error) : resolve(hash),
    );
  });
