// The provisioner. It writes Better Auth's tables itself, so that a user, its password and the record of Dibs's call
// share one transaction. Better Auth's databaseHooks do not run for these writes.
import { randomUUID } from 'node:crypto';
import { hashPassword } from 'better-auth/crypto';
import { postgresProvisioner, type AccountWrite } from 'dibs/client';
import type { PoolClient } from 'pg';
import { PASSWORD_LENGTH, pool } from './auth.ts';

const INSERT = `
  INSERT INTO "user" (id, email, "emailVerified", username, "displayUsername", banned, name, role, "createdAt", "updatedAt")
  VALUES ($1, $2, $3, $4, $5, $6, coalesce($5, ''), 'user', now(), now())`;

const UPDATE = `
  UPDATE "user"
  SET email = $2, "emailVerified" = $3, username = $4, "displayUsername" = $5, banned = $6, "updatedAt" = now()
  WHERE id = $1`;

/** Better Auth looks up what is typed in lower case. Dibs's `normalized` would not be found: for Weiß it is "weiss". */
const forLogin = (value: unknown) => (typeof value === 'string' ? value.trim().toLowerCase() : null);

async function save(db: PoolClient, statement: string, { account, secrets }: AccountWrite) {
  const password = secrets?.password;
  const { min, max } = PASSWORD_LENGTH;
  if (password !== undefined && (password.length < min || password.length > max)) {
    return {
      refusal: [{ field: 'secrets.password', code: 'weak', message: `Use ${min} to ${max} characters.` }],
    };
  }

  const {
    id,
    keys: { email, username },
    suspended = false,
  } = account;
  const values = [
    id,
    forLogin(email?.value),
    email?.verified,
    forLogin(username?.value),
    username?.value,
    suspended,
  ];
  if ((await db.query(statement, values)).rowCount === 0) return { missing: true };
  if (password !== undefined) await setPassword(db, id, password);
  // A ban alone stops only new logins.
  if (suspended || password !== undefined) await db.query('DELETE FROM session WHERE "userId" = $1', [id]);
  return { ref: id };
}

async function setPassword(db: PoolClient, userId: string, password: string): Promise<void> {
  await db.query(`DELETE FROM account WHERE "userId" = $1 AND "providerId" = 'credential'`, [userId]);
  await db.query(
    `INSERT INTO account (id, "userId", "accountId", "providerId", password, "createdAt", "updatedAt")
     VALUES ($1, $2, $2, 'credential', $3, now(), now())`,
    [randomUUID(), userId, await hashPassword(password)],
  );
}

export const users = postgresProvisioner({
  name: 'login',
  pool,
  create: (db, write) => save(db, INSERT, write),
  update: (db, write) => save(db, UPDATE, write),
  // Its sessions and its password go with it.
  delete: (db, { account }) => db.query('DELETE FROM "user" WHERE id = $1', [account.id]),
});
