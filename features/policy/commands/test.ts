import { once } from 'node:events';
import type { Source } from '../../../lib/bus/messages.ts';
import { nameOfFile, readEvents } from '../../../lib/cli/event-file.ts';
import { normalizeAddress } from '../../../lib/limits/addresses.ts';
import { createLogger } from '../../../lib/log.ts';
import type { NostrEvent } from '../../../lib/nostr/event.ts';
import type { CommandHost } from '../../../lib/service/feature.ts';
import { hasStore, openStore } from '../../../lib/store/open.ts';
import { UsageError } from '../../../lib/usage-error.ts';
import { type CompiledRule, type Observer, startRules } from '../compile.ts';
import { isBeyondPolicy } from '../exemption.ts';
import { isObjection, type Policy } from '../policy.ts';
import { RunningSet } from '../running-set.ts';
import { TrialHost } from '../trial-host.ts';
import { readChosenPolicy } from './check.ts';

interface Options {
  policy?: string;
  ip?: string;
  json?: boolean;
}

interface Finding {
  rule: string;
  action: 'reject' | 'shadow' | 'log' | 'error';
  reason: string;
}

/** A plugin's reason may quote an event, and must not steer the terminal. */
function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

async function print(line: string): Promise<void> {
  if (!process.stdout.write(`${printable(line)}\n`)) await once(process.stdout, 'drain');
}

/** Asks every rule, where the relay would stop at the first objection. */
class Trial {
  refused = 0;
  private noted?: Finding;

  readonly observe: Observer = (rule, action, _event, _source, reason) => {
    if (action === 'log' || action === 'error') this.noted ??= { rule, action, reason };
  };

  async *findings(rules: CompiledRule[], event: NostrEvent, source: Source): AsyncGenerator<Finding> {
    let isRefused = false;
    for (const { name, judge } of rules) {
      const decision = await judge(event, source);
      isRefused ||= isObjection(decision);
      if (isObjection(decision) && !decision.failed)
        yield { rule: name, action: decision.action, reason: decision.reason };
      else if (this.noted) yield { ...this.noted, rule: name };
      this.noted = undefined;
    }
    if (isRefused) this.refused++;
  }
}

export async function testPolicy(host: CommandHost, path: string, options: Options): Promise<void> {
  const file = await readChosenPolicy(host, options.policy);
  const address = options.ip === undefined ? '' : normalizeAddress(options.ip);
  if (address === undefined) throw new UsageError('--ip: expected an IP address');
  const config = await host.loadConfig();
  const source: Source = { origin: 'client', address, keys: [], relayUrl: config.RELAY_URL ?? 'ws://localhost' };
  const log = createLogger('warn', 'policy');
  const store = hasStore(config) ? await openStore(config, log) : undefined;
  const [trialHost, running, trial] = [new TrialHost(log, store), new RunningSet<Policy>(), new Trial()];
  const counts = new Map(file.rules.map(({ name }) => [name, { reject: 0, shadow: 0, log: 0, error: 0 }]));
  const totals = { events: 0, unreadable: 0 };
  // As after `| head`.
  process.stdout.on('error', () => {
    running.stop();
    process.exit();
  });
  try {
    await trialHost.loadAccess(config);
    const rules = await startRules(file, running, trialHost, trial.observe);
    for await (const entry of readEvents(path)) {
      if (entry.problem !== undefined) {
        totals.unreadable++;
        console.error(printable(`${nameOfFile(path)}: line ${entry.line}: ${entry.problem}`));
        continue;
      }
      const { line, event } = entry;
      totals.events++;
      trialHost.arrive(event);
      const asked = isBeyondPolicy(event, source, config) ? [] : rules;
      for await (const { rule, action, reason } of trial.findings(asked, event, source)) {
        const count = counts.get(rule);
        if (count) count[action]++;
        await print(
          options.json
            ? JSON.stringify({ line, id: event.id, rule, action, reason })
            : `line ${line}  ${event.id}  ${rule}  ${action}  ${reason}`,
        );
      }
    }
  } finally {
    running.stop();
    await store?.close();
  }
  const summarize = options.json ? console.error : console.log;
  for (const [name, count] of counts) {
    const parts = Object.entries(count)
      .filter(([, number]) => number > 0)
      .map(([action, number]) => `${number} ${action}`);
    summarize(`${name}: ${parts.join(', ') || 'no objection'}`);
  }
  summarize(`${trial.refused} of ${totals.events} events would not be stored.`);
  if (totals.unreadable > 0) throw new UsageError(`Entries that could not be read: ${totals.unreadable}`);
}
