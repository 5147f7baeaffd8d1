import { defineConfig } from 'dibs';
import { postgresProvisioner, type AccountWrite } from 'dibs/client';
import type { PoolClient } from 'pg';
import { deleteUser, judgePassword, pool, saveUser } from './users.ts';

function save(db: PoolClient, { account: { id, keys }, secrets }: AccountWrite) {
  const message = judgePassword(secrets?.password);
  if (message) return { refusal: [{ field: 'secrets.password', code: 'weak', message }] };
  return saveUser(db, id, keys.username?.normalized, keys.email?.normalized, secrets?.password);
}

const remove = (db: PoolClient, { account }: AccountWrite) => deleteUser(db, account.id);

export const users = postgresProvisioner({ name: 'users', pool, create: save, update: save, delete: remove });

const { APP_URL = 'http://127.0.0.1:4000' } = process.env;
export default defineConfig({
  provision: [{ ...users, secrets: ['password'] }],
  signUp: { password: true, from: 'hello@example.com', redirect: new URL('signed-up', APP_URL).href },
});
