// An application whose people sign up through Dibs, and log in with Better Auth. docs/integrations.md says how to run it.
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { openAuth } from './auth.ts';

const server = createServer().listen(Number(process.env.APP_PORT ?? 4000), '127.0.0.1');
await once(server, 'listening');
const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
const auth = await openAuth(url);
server.on('request', (request, response) => void auth(request, response));
console.log(`Listening on ${url}`);
