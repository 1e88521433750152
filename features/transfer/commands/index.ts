import { type Command, Option } from 'commander';
import type { CommandHost } from '../../../lib/service/feature.ts';
import { addStrfryFlags } from './strfry-flags.ts';

export function addCommands(program: Command, host: CommandHost): void {
  program
    .command('import')
    .description('Store the events in files, or on stdin: JSONL, a JSON array or ["EVENT", …] lines, plain or gzip')
    .argument('[file...]', 'files to read; - is stdin')
    .option('--no-verify', 'skip signatures; ids are still checked')
    .action(async (files, options) => (await import('./import.ts')).importFiles(host, files, options));
  program
    .command('export')
    .description('Write events to stdout as JSONL, oldest first')
    .option('--since <time>', 'from this time on: a date such as 2025-03-01, an age such as 7d, or a Unix time')
    .option('--until <time>', 'up to and including this time')
    .option('--reverse', 'newest first')
    .option('--filter <json>', 'only what matches this NIP-01 filter')
    .action(async (options) => (await import('./export.ts')).exportEvents(host, options));
  program
    .command('scan')
    .description('Write the events that match a filter to stdout as JSONL, newest first')
    .argument('<filter>', 'a NIP-01 filter, or a JSON array of them')
    .option('--count', 'write only how many there are')
    .action(async (filter, options) => (await import('./export.ts')).scanEvents(host, filter, options));
  program
    .command('delete')
    .description('Remove events from the store. They may be published again')
    .option('--filter <json>', 'what matches this NIP-01 filter')
    .option('--age <duration>', 'what is at least this old, such as 30d; a bare number is seconds')
    .option('--dry-run', 'only say how many would go')
    .option('-y, --yes', 'do not ask first, even on a terminal')
    .action(async (options) => (await import('./delete.ts')).deleteEvents(host, options));
  program
    .command('erase')
    .description("Erase the text of removed events from the store's files now, as before a backup")
    .option('--vacuum', 'in embedded mode, also rewrite and shrink the file; writes wait meanwhile')
    .action(async (options) => (await import('./erase.ts')).eraseRemoved(host, options));
  program
    .command('compact')
    .description(
      'Give back the disk space of removed events. In embedded mode, writes wait while the file is rewritten',
    )
    .action(async () => (await import('./erase.ts')).compact(host));
  program
    .command('stats')
    .description('Show what fills the store: events and bytes by kind, author and age')
    .addOption(new Option('--format <format>', 'how to print').choices(['table', 'json']).default('table'))
    .option('-l, --limit <rows>', 'how many kinds and authors to list', '10')
    .option('--filter <json>', 'only what matches this NIP-01 filter')
    .action(async (options) => (await import('./stats.ts')).showStats(host, options));
  program
    .command('backup')
    .description('Write all that the relay knows to a file, while it runs, and verify the file')
    .argument('<file>', 'a new file, such as monday.backup')
    .action(async (file) => (await import('./backup.ts')).backUp(host, file));
  program
    .command('restore')
    .description('Read a backup from either mode into an empty store')
    .argument('<file>', 'a file that `rookery backup` wrote')
    .option('--merge', "add it to a store that has events; the backup's bans, members and relay key win")
    .option('--check', 'only verify the file')
    .action(async (file, options) => (await import('./backup.ts')).restore(host, file, options));
  program
    .command('sync')
    .description('Exchange events with another relay, until each has what the other has')
    .argument('<url>', "the relay's ws:// or wss:// address")
    .addOption(new Option('--dir <direction>', 'which way events go').choices(['both', 'down', 'up']).default('both'))
    .option('--filter <json>', 'only what matches this NIP-01 filter')
    .option(
      '--key-file <path>',
      'a file with the secret key that answers AUTH (default: SYNC_SECRET_KEY or SYNC_KEY_FILE)',
    )
    .action(async (url, options) => (await import('./sync.ts')).syncWith(host, url, options));
  program
    .command('move-to-cluster')
    .description('Copy all that the stopped embedded relay in DATA_DIR holds into the configured cluster')
    .option('--from-index <name>', "copy a stopped cluster's former OPENSEARCH_INDEX instead")
    .action(async (options) => (await import('./move.ts')).moveToCluster(host, options));
  addStrfryFlags(program);
}
