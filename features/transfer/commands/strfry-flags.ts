// What strfry's commands take and ours do not, so that a script that comes from there either runs or learns why not.
import { type Command, Option } from 'commander';
import { UsageError } from '../../../lib/usage-error.ts';

/** These change only speed or diagnostics, or ask for what happens anyway. */
const IGNORED: Record<string, string[]> = {
  import: ['--fried', '--show-rejected', '--debounce-millis <value>', '--write-batch <value>'],
  scan: ['--pause <value>', '--metrics'],
  sync: ['--frame-size-limit <value>'],
};

const EXPLAINED: Record<string, Record<string, string>> = {
  export: { '--fried': 'Rookery writes only plain JSONL. Leave it out here, and from `strfry import` too.' },
  sync: {
    '--range <value>': `Put the range in the filter, as in --filter '{"since":"60d","until":"7d"}'.`,
    '--timeout <value>': 'Set PEER_TIMEOUT to the seconds that the peer may stay silent.',
    '--print-missing': 'Rookery lists no ids. Compare the two sides with `scan` and a client instead.',
  },
};

const COMMANDS: Record<string, string> = {
  relay: 'Use `rookery start`.',
  download: 'Use `rookery sync <url> --dir down`.',
  upload: 'Use `rookery import`, and then `rookery sync <url> --dir up`.',
  stream: 'Set MIRRORS, and the relay streams while it runs.',
  router: 'Set MIRRORS, and the relay streams while it runs.',
};

function explain(what: string, advice: string): never {
  throw new UsageError(`${what} is strfry's. ${advice}`);
}

export function addStrfryFlags(program: Command): void {
  for (const command of program.commands) {
    for (const flags of IGNORED[command.name()] ?? []) command.addOption(new Option(flags).hideHelp());
    for (const [flags, advice] of Object.entries(EXPLAINED[command.name()] ?? {})) {
      const option = new Option(flags).hideHelp();
      command.addOption(option).on(`option:${option.name()}`, () => explain(`--${option.name()}`, advice));
    }
  }
  program
    .addOption(new Option('--config <file>').hideHelp())
    .on('option:config', () => explain('--config', 'Rookery reads its settings from the environment and from .env.'));
  for (const [name, advice] of Object.entries(COMMANDS)) {
    program
      .command(name, { hidden: true })
      .allowUnknownOption()
      .allowExcessArguments()
      .action(() => explain(`The command ${name}`, advice));
  }
}
