import { defineConfig } from 'dibs';

const { APP_URL = 'http://127.0.0.1:4000', PROVISION_SECRET } = process.env;

export default defineConfig({
  keys: { username: { kind: 'username', likeness: 'strict' }, email: { kind: 'email', likeness: 'strict' } },
  provision: [{ name: 'users', url: `${APP_URL}/provision`, secret: PROVISION_SECRET }],
});
