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

// Commander takes the word after an option as its value, so `--report --dry-run` would be no dry run.
program.hook('preAction', (_, command) => {
  const values = Object.values(command.optsWithGlobals()).flat();
  const swallowed = command.options.find(({ long }) => values.includes(long));
  if (swallowed) command.error(`error: the option before ${swallowed.long ?? ''} lacks its value`);
});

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
    (await import('./database.ts')).migrateCommand(command.optsWithGlobals()),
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

program
  .command('abandon')
  .description('end an operation without the provisioners that it is waiting for')
  .argument('[id]', 'the operation')
  .option('--provisioner <name>', 'in place of an id: every operation that waits for this provisioner')
  .requiredOption('--reason <text>', 'why, for the event feed')
  .addOption(json())
  .action(async (id: string | undefined, _, command: Command) => {
    await (await import('./abandon.ts')).abandonCommand(id, command.optsWithGlobals());
  });

program
  .command('after-restore')
  .description('ready a database that was restored from a backup, while Dibs is stopped')
  .addOption(json())
  .action(async (_, command: Command) =>
    (await import('./database.ts')).afterRestoreCommand(command.optsWithGlobals()),
  );

/** Gathers an option that may be given several times. */
const gather = (value: string, earlier: string[] = []) => [...earlier, value];

program
  .command('sync')
  .description(
    "compare a provisioner's users with the accounts; exits 1 if something is left to do, 2 on an error",
  )
  .argument('<provisioner>', 'its name in the configuration')
  .option('--apply', 'overwrite users that differ, create absent ones, and remove orphans')
  .option('--adopt', 'with --apply: link matched users, and make accounts of strangers')
  .option('--recreate', 'with --apply: create linked users again that have gone')
  .option('--only <situations>', 'with --apply: repair only these, such as matched,stranger')
  .option('--match <type>', 'trust a shared key of this type even if it is unverified (repeatable)', gather)
  .option(
    '--max <count>',
    'overwrite or remove up to this many users (default: 20, or a tenth of them if that is more)',
  )
  .option(
    '--assume-absent',
    'for a provisioner with no list: takes an account with no link there to have no user',
  )
  .option('--report <file>', 'write every case to this CSV file')
  .addOption(json())
  .exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? 0 : 2))
  .action(async (name: string, _, command: Command) => {
    await (await import('./sync.ts')).syncCommand(name, command.optsWithGlobals());
  });

program
  .command('import')
  .description(
    'bring in accounts that exist already; exits 1 if a row or key is left out, 2 if the import fails',
  )
  .argument('<file>', 'CSV, JSON or JSON Lines; - is standard input')
  .option('--dry-run', 'report the same, and keep nothing')
  .option('--report <file>', 'write every rejected row to this CSV file')
  .option(
    '--partial',
    'import a row with the keys that it can have, and add missing keys to an earlier import',
  )
  .option(
    '--from <product>',
    'auth0, auth0-hashes, clerk, cognito, firebase, keycloak, supabase or none (default: detected)',
  )
  .option('--records <path>', 'where the list is in a JSON document (default: detected)')
  .option(
    '--map <source=target>',
    'read a column or a dotted path as a key type, id, scope, data, createdAt, verified.TYPE, others.TYPE or refs.NAME (repeatable)',
    gather,
  )
  .option('--drop <source>', 'leave a column or a dotted path out (repeatable)', gather)
  .option('--null <text>', 'read this text as an empty cell (repeatable)', gather)
  .addOption(
    new Option('--escape <how>', 'how a CSV cell holds a delimiter (default: quotes)').choices([
      'quotes',
      'backslash',
    ]),
  )
  .option('--encoding <name>', 'such as utf-8 or windows-1251 (default: detected)')
  .option('--delimiter <character>', 'one character, or "tab" (default: detected)')
  .addOption(json())
  .exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? 0 : 2))
  .action(async (file: string, _, command: Command) => {
    await (await import('./import.ts')).importCommand(file, command.optsWithGlobals());
  });

program
  .command('export')
  .description('write every open account to standard output')
  .addOption(new Option('--format <format>', 'how to write them').choices(['jsonl', 'csv']).default('jsonl'))
  .addOption(new Option('--json', 'the same as --format jsonl').conflicts('format'))
  .action(async (_, command: Command) =>
    (await import('./export.ts')).exportCommand(command.optsWithGlobals()),
  );

program
  .command('rekey')
  .description("recompute the stored keys after a key type's rules have changed, all or nothing")
  .option('--rename <old=new>', "move a type's keys to its new name (repeatable)", gather)
  .option(
    '--drop <type>',
    'delete the keys of a type that the configuration no longer has (repeatable)',
    gather,
  )
  .addOption(new Option('--dry-run', 'report the same, and change nothing').conflicts(['rename', 'drop']))
  .addOption(json())
  .action(async (_, command: Command) =>
    (await import('./rekey.ts')).rekeyCommand(command.optsWithGlobals()),
  );

try {
  await program.parseAsync();
} catch (error) {
  console.error(`dibs: ${error instanceof Error ? error.message : String(error)}`);
  process.exitCode = 1;
}
// The user's configuration may have opened connections of its own, which would keep the process alive.
process.stdout.write('', () => process.stderr.write('', () => process.exit()));
