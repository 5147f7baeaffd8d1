// Better Auth, set up to log people in and to leave their keys to Dibs.
import { betterAuth, type BetterAuthOptions } from 'better-auth';
import { getMigrations } from 'better-auth/db/migration';
import { toNodeHandler } from 'better-auth/node';
import { admin, username } from 'better-auth/plugins';
import pg from 'pg';

export const PASSWORD_LENGTH = { min: 10, max: 128 };

export const pool = new pg.Pool({ connectionString: process.env.APP_DATABASE_URL, allowExitOnIdle: true });
pool.on('error', (error) => console.error(`An idle connection was lost: ${error.message}`));

/** Creates Better Auth's tables if they are missing, and returns its routes. It reads BETTER_AUTH_SECRET. */
export async function openAuth(baseURL: string) {
  const options: BetterAuthOptions = {
    baseURL,
    database: pool,
    emailAndPassword: {
      enabled: true,
      disableSignUp: true,
      minPasswordLength: PASSWORD_LENGTH.min,
      maxPasswordLength: PASSWORD_LENGTH.max,
    },
    plugins: [
      // Dibs has judged the name, and allows letters and lengths that this plugin would not.
      username({ minUsernameLength: 1, maxUsernameLength: 255, usernameValidator: () => true }),
      // It refuses the login of a banned user, which is how a suspension shows here.
      admin(),
    ],
    // These would change a key, or make or remove a user, without Dibs.
    disabledPaths: ['/update-user', '/admin/create-user', '/admin/update-user', '/admin/remove-user'],
  };
  await (await getMigrations(options)).runMigrations();
  return toNodeHandler(betterAuth(options));
}
