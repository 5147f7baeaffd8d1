import { ConfigurableModuleBuilder, Module } from '@nestjs/common';
import { DibsClient } from './client.ts';
import { validateWith } from './decorators.ts';
import type { ClientOptions } from './transport.ts';

export { DibsClient } from './client.ts';
export { IsAvailable, IsValidKey, type KeyValidationOptions } from './decorators.ts';

const { ConfigurableModuleClass, MODULE_OPTIONS_TOKEN } = new ConfigurableModuleBuilder<ClientOptions>()
  .setClassMethodName('forRoot')
  .setExtras({ isGlobal: true }, (definition, { isGlobal }) => ({ ...definition, global: isGlobal }))
  .build();

/** Provides `DibsClient` to the whole application, and to the decorators. Import it by `forRoot` or `forRootAsync`. */
@Module({
  providers: [
    {
      provide: DibsClient,
      inject: [MODULE_OPTIONS_TOKEN],
      useFactory: (options: ClientOptions) => new DibsClient(options),
    },
  ],
  exports: [DibsClient],
})
export class DibsModule extends ConfigurableModuleClass {
  constructor(client: DibsClient) {
    super();
    validateWith(client);
  }
}
