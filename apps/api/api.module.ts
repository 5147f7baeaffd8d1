import { Module, type DynamicModule } from '@nestjs/common';
import { Registry } from 'prom-client';
import { Services } from '../../libs/operations/services.ts';
import { Writes } from '../../libs/operations/writes.ts';
import { Checker } from '../../libs/registry/checker.ts';
import { Planner } from '../../libs/registry/planner.ts';
import { Verifier } from '../../libs/registry/verifier.ts';
import { AboutController } from './about/about.controller.ts';
import { AccountsController } from './accounts/accounts.controller.ts';
import { ClosedAccountsController } from './accounts/closed-accounts.controller.ts';
import { ChecksController } from './checks/checks.controller.ts';
import { ConsoleController } from './console/console.controller.ts';
import { DuplicatesController } from './duplicates/duplicates.controller.ts';
import { EventsController } from './events/events.controller.ts';
import { registerGauges } from './health/gauges.ts';
import { HealthController } from './health/health.controller.ts';
import { HttpWrites } from './http/http-writes.ts';
import { KeysController } from './keys/keys.controller.ts';
import { LinksController } from './links/links.controller.ts';
import { ListsController } from './lists/lists.controller.ts';
import { OperationsController } from './operations/operations.controller.ts';
import { ProvisionersController } from './provisioners/provisioners.controller.ts';
import { SyncsController } from './provisioners/syncs.controller.ts';
import { ReservationsController } from './reservations/reservations.controller.ts';
import { SignUpPageController } from './sign-up/page.controller.ts';
import { SignUpController } from './sign-up/sign-up.controller.ts';
import { VerificationsController } from './verifications/verifications.controller.ts';
import { WebhooksController } from './webhooks/webhooks.controller.ts';

const RESOURCES = [
  AboutController,
  AccountsController,
  ClosedAccountsController,
  KeysController,
  ChecksController,
  ReservationsController,
  OperationsController,
  LinksController,
  ProvisionersController,
  SyncsController,
  EventsController,
  WebhooksController,
  ListsController,
  DuplicatesController,
  VerificationsController,
];

const SIGN_UP = [SignUpController, SignUpPageController];

@Module({})
export class ApiModule {
  /** With `probesOnly`, as for a worker, it serves health and metrics and nothing else. */
  static for(services: Services, probesOnly: boolean): DynamicModule {
    const checker = new Checker(services.db, services.config);
    const planner = new Planner(services.db, services.config, checker, services.settings.DIBS_SECRETS_KEY);
    const resources = [...RESOURCES, ConsoleController, ...(services.config.signUp ? SIGN_UP : [])];
    return {
      module: ApiModule,
      controllers: [HealthController, ...(probesOnly ? [] : resources)],
      providers: [
        HttpWrites,
        { provide: Writes, useValue: new Writes(services) },
        { provide: Services, useValue: services },
        { provide: Checker, useValue: checker },
        { provide: Planner, useValue: planner },
        { provide: Verifier, useValue: new Verifier(services, checker, planner) },
        { provide: Registry, useValue: registerGauges(services) },
      ],
    };
  }
}
