// A NestJS application that signs its members up through Dibs, and is its provisioner.
// docs/integrations.md says how to run it.
import { Module, ValidationPipe } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import type { NestExpressApplication } from '@nestjs/platform-express';
import { provisionListener } from 'dibs/client';
import { DibsModule } from 'dibs/nestjs';
import { users } from '../login/dibs.config.ts';
import { createTable } from '../login/users.ts';
import { MembersController } from './members.controller.ts';

const { DIBS_URL = 'http://127.0.0.1:3000', DIBS_API_KEY, PROVISION_SECRET, APP_PORT = '4000' } = process.env;
if (!PROVISION_SECRET) throw new Error('Set PROVISION_SECRET to the secret that Dibs signs its calls with.');

@Module({
  imports: [DibsModule.forRoot({ url: DIBS_URL, apiKey: DIBS_API_KEY })],
  controllers: [MembersController],
})
class AppModule {}

await createTable();
const app = await NestFactory.create<NestExpressApplication>(AppModule, { logger: ['error', 'warn'] });
app.use('/provision', provisionListener(users, { secret: PROVISION_SECRET }));
await app.useGlobalPipes(new ValidationPipe({ whitelist: true })).listen(APP_PORT, '127.0.0.1');
console.log(`Listening on ${await app.getUrl()}`);
