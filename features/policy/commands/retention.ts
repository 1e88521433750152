import { createLogger } from '../../../lib/log.ts';
import { nowInSeconds } from '../../../lib/nostr/event.ts';
import type { CommandHost } from '../../../lib/service/feature.ts';
import { openExistingStore } from '../../../lib/store/open.ts';
import { UsageError } from '../../../lib/usage-error.ts';
import { loadRules } from '../../access/public.ts';
import { describeRetentionRule, findOutlived } from '../retention.ts';
import { readChosenPolicy } from './check.ts';

export async function previewRetention(host: CommandHost, given: string | undefined): Promise<void> {
  const { retention, name } = await readChosenPolicy(host, given);
  if (!retention) throw new UsageError(`${name} has no retention section`);
  const config = await host.loadConfig();
  const store = await openExistingStore(config, createLogger('warn', 'policy'));
  try {
    const counts = new Map(retention.rules.map((rule) => [rule, 0]));
    for await (const { rule, ids } of findOutlived(store, retention, await loadRules(store, config), nowInSeconds())) {
      counts.set(rule, (counts.get(rule) ?? 0) + ids.length);
    }
    for (const [rule, count] of counts) console.log(`${describeRetentionRule(rule)}: ${count} to remove`);
  } finally {
    await store.close();
  }
}
