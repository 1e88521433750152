// `rookery trends`: reads the store directly, so it works with or without a running relay.

import { print } from '../../lib/cli/print.ts';
import { createLogger } from '../../lib/log.ts';
import { nowInSeconds } from '../../lib/nostr/event.ts';
import { Refusal } from '../../lib/nostr/refusal.ts';
import type { CommandHost } from '../../lib/service/feature.ts';
import { openExistingStore } from '../../lib/store/open.ts';
import { hasRoots } from '../../lib/trust/ranks.ts';
import { UsageError } from '../../lib/usage-error.ts';
import { loadVisibility } from '../access/public.ts';
import { ranksForCommand } from '../ranking/public.ts';
import { formatCsv } from './csv.ts';
import { describeEmpty, formatJson, formatTable } from './format.ts';
import { parseChoice, parseTrendsRequest, type TrendsInput } from './request.ts';
import { findTrends, type TrendsReport } from './trends.ts';

/** Output to a file or a pipe is not cut, unless COLUMNS asks for that. */
function terminalWidth(): number | undefined {
  const asked = Number(process.env.COLUMNS);
  return Number.isInteger(asked) && asked > 0 ? asked : process.stdout.columns || undefined;
}

const FORMATTERS = {
  table: (report: TrendsReport) => formatTable(report, terminalWidth()),
  json: formatJson,
  csv: formatCsv,
};

export type TrendsOptions = TrendsInput & { format: string; trusted?: boolean };

async function printTrends(host: CommandHost, options: TrendsOptions): Promise<void> {
  const now = nowInSeconds();
  const request = parseTrendsRequest(options, now);
  const format = parseChoice('format', options.format, ['table', 'json', 'csv']);
  const config = await host.loadConfig();
  if (options.trusted && !hasRoots(config)) {
    throw new UsageError('--trusted needs TRUST_ROOTS. Set it to the keys from whose follow lists trust spreads.');
  }
  const store = await openExistingStore(config, createLogger('warn', 'trends'));
  try {
    const visibility = await loadVisibility(store, config);
    const ranks = options.trusted ? await ranksForCommand(store, config, visibility) : undefined;
    const report = await findTrends(store, request, { visibility, now, isTrusted: ranks?.isTrusted });
    if (report.trends.length === 0 && format !== 'table') process.stderr.write(`${describeEmpty(report)}\n`);
    await print(FORMATTERS[format](report));
  } finally {
    await store.close();
  }
}

export async function runTrends(host: CommandHost, options: TrendsOptions): Promise<void> {
  try {
    await printTrends(host, options);
  } catch (error) {
    throw error instanceof Refusal ? new UsageError(error.message.slice(`${error.prefix}: `.length)) : error;
  }
}
