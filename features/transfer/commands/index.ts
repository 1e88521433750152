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
