import { defineConfig } from 'dibs';
import { users } from './users.ts';

export default defineConfig({
  keys: { email: { kind: 'email' }, username: { kind: 'username' } },
  provision: [{ ...users, secrets: ['password'] }],
  signUp: { password: true, from: 'hello@example.com' },
});
