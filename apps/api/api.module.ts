import { Module, type DynamicModule } from '@nestjs/common';
import { Registry } from 'prom-client';
import { Appraiser } from '../../libs/registry/appraiser.ts';
import { Planner } from '../../libs/registry/planner.ts';
import { Services } from '../../libs/registry/services.ts';
import { AccountsController } from './accounts/accounts.controller.ts';
import { ChecksController } from './checks/checks.controller.ts';
import { DuplicatesController } from './duplicates/duplicates.controller.ts';
import { EventsController } from './events/events.controller.ts';
import { registerGauges } from './health/gauges.ts';
import { HealthController } from './health/health.controller.ts';
import { ListsController } from './lists/lists.controller.ts';
import { OperationsController } from './operations/operations.controller.ts';
import { ReservationsController } from './reservations/reservations.controller.ts';
import { Writes } from './writes/writes.ts';

const RESOURCES = [
  AccountsController,
  ChecksController,
  ReservationsController,
  OperationsController,
  EventsController,
  ListsController,
  DuplicatesController,
];

@Module({})
export class ApiModule {
  /** With `probesOnly`, as for a worker, it serves health and metrics and nothing else. */
  static for(services: Services, probesOnly: boolean): DynamicModule {
    const appraiser = new Appraiser(services.db, services.config);
    return {
      module: ApiModule,
      controllers: [HealthController, ...(probesOnly ? [] : RESOURCES)],
      providers: [
        Writes,
        { provide: Services, useValue: services },
        { provide: Appraiser, useValue: appraiser },
        { provide: Planner, useValue: new Planner(services.db, services.config, appraiser) },
        { provide: Registry, useValue: registerGauges(services) },
      ],
    };
  }
}
