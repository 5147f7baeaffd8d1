#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { Command, Option } from 'commander';

const { version, description } = JSON.parse(
  readFileSync(new URL('../../../package.json', import.meta.url), 'utf8'),
) as { version: string; description: string };

const program = new Command('dibs')
  .description(description)
  .version(version)
  .option('--config <file>', 'the configuration (default: $DIBS_CONFIG, or dibs.config.mjs if there is one)')
  .configureHelp({ showGlobalOptions: true });

const json = () => new Option('--json', 'print JSON');

// Each command loads its own code, so that a quick one does not wait for NestJS and Temporal to load.
program
  .command('dev')
  .description('run everything on this machine, PostgreSQL and Temporal included')
  .action(async (_, command: Command) => (await import('./dev.ts')).dev(command.optsWithGlobals()));

program
  .command('serve')
  .description('run against your own PostgreSQL and Temporal')
  .addOption(
    new Option('--role <role>', 'what this process does').choices(['all', 'api', 'worker']).default('all'),
  )
  .action(async (_, command: Command) => (await import('./serve.ts')).serve(command.optsWithGlobals()));

program
  .command('migrate')
  .description('bring the database schema up to date')
  .addOption(json())
  .action(async (_, command: Command) =>
    (await import('./migrate.ts')).migrateCommand(command.optsWithGlobals()),
  );

program
  .command('inspect')
  .description('say who holds a key, why, and until when')
  .argument('<type>', 'the key type')
  .argument('<value>', 'any spelling of the key; for a composite key, its parts as JSON')
  .option('--scope <scope>', 'the scope, for a scoped type')
  .addOption(json())
  .action(async (type: string, value: string, _, command: Command) => {
    await (await import('./inspect.ts')).inspect(type, value, command.optsWithGlobals());
  });

program
  .command('stuck')
  .description('list the operations that have been open for too long')
  .option('--older-than <duration>', 'how long is too long', '10s')
  .addOption(json())
  .action(async (_, command: Command) => (await import('./stuck.ts')).stuck(command.optsWithGlobals()));

try {
  await program.parseAsync();
} catch (error) {
  console.error(`dibs: ${error instanceof Error ? error.message : String(error)}`);
  process.exitCode = 1;
}
// The user's configuration may have opened connections of its own, which would keep the process alive.
process.stdout.write('', () => process.stderr.write('', () => process.exit()));
