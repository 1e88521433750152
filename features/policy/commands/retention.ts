import { createLogger } from '../../../lib/log.ts';
import { nowInSeconds } from '../../../lib/nostr/event.ts';
import type { CommandHost } from '../../../lib/service/feature.ts';
import { openExistingStore } from '../../../lib/store/open.ts';
import { UsageError } from '../../../lib/usage-error.ts';
import { loadRules } from '../../access/public.ts';
import { describeRetentionRule, findOutlived, OVER_SIZE } from '../retention.ts';
import { readChosenPolicy } from './check.ts';

export async function previewRetention(host: CommandHost, given: string | undefined): Promise<void> {
  const { retention, name } = await readChosenPolicy(host, given);
  if (!retention) throw new UsageError(`${name} has no retention section`);
  const config = await host.loadConfig();
  const store = await openExistingStore(config, createLogger('warn', 'policy'));
  try {
    const counts = new Map(retention.rules.map((rule) => [describeRetentionRule(rule), 0]));
    if (retention.max_size !== undefined) counts.set(OVER_SIZE, 0);
    for await (const { cause, ids } of findOutlived(store, retention, await loadRules(store, config), nowInSeconds())) {
      counts.set(cause, (counts.get(cause) ?? 0) + ids.length);
    }
    for (const [cause, count] of counts) console.log(`${cause}: ${count} to remove`);
  } finally {
    await store.close();
  }
}
