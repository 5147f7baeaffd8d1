// An application with a login of its own. docs/integrations.md says how to run it.
import type { AddressInfo } from 'node:net';
import express from 'express';
import { createTable, isPasswordOf } from './users.ts';

const form = (notice: string) => `<!doctype html>
<html lang="en">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Log in</title>
<h1>Log in</h1>
<p role="status">${notice}</p>
<form method="post">
  <p><label>Username <input name="username" autocomplete="username" required></label>
  <p><label>Password <input name="password" type="password" autocomplete="current-password" required></label>
  <p><button>Log in</button>
</form>`;

const app = express();
// Dibs's page sends people here. The cookie makes the greeting show once, and not from a bookmark.
app.get('/signed-up', (_request, response) => response.cookie('signedUp', '1').redirect('/'));
app.get('/', (request, response) => {
  const isNew = request.get('Cookie')?.includes('signedUp=1');
  response
    .clearCookie('signedUp')
    .send(form(isNew ? 'You are signed up. Log in with your new password.' : ''));
});
app.post('/', express.urlencoded(), async (request, response) => {
  const { username, password } = (request.body ?? {}) as Record<string, unknown>;
  const isGiven = typeof username === 'string' && typeof password === 'string' && !username.includes('\0');
  if (isGiven && (await isPasswordOf(username, password)))
    response.type('text').send(`Welcome, ${username}.`);
  else response.status(401).type('text').send('The username or the password is wrong.');
});

await createTable();
const server = app.listen(Number(process.env.APP_PORT ?? 4000), '127.0.0.1', (error) => {
  if (error) throw error;
  console.log(`Listening on http://127.0.0.1:${(server.address() as AddressInfo).port}`);
});
