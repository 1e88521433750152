// strfry's write-policy protocol.

import { isIP } from 'node:net';
import type { Source } from '../../../lib/bus/messages.ts';
import { networkOf } from '../../../lib/limits/addresses.ts';
import { type NostrEvent, nowInSeconds } from '../../../lib/nostr/event.ts';
import { PluginPool } from '../plugins/plugin-pool.ts';
import { asReason, type Decision, definePolicy } from '../policy.ts';
import { integer, options, text } from '../values.ts';

const SOURCE_TYPES = { import: 'Import', sync: 'Sync', backfill: 'Sync', mirror: 'Stream', relay: 'Stored' };

function sourceTypeOf({ origin, address }: Source): string {
  if (origin !== 'client') return SOURCE_TYPES[origin];
  // `rookery policy test` has no address, and a plugin may parse whatever IP4 brings.
  return isIP(address) === 0 ? 'Import' : `IP${isIP(address)}`;
}

function requestFor(event: NostrEvent, source: Source): string {
  const { address, keys } = source;
  return JSON.stringify({
    type: 'new',
    event,
    receivedAt: nowInSeconds(),
    sourceType: sourceTypeOf(source),
    sourceInfo: address,
    // The protocol has room for one key.
    authed: keys.includes(event.pubkey) ? event.pubkey : keys[0],
  });
}

export const plugin = definePolicy({
  options: options('command', {
    command: text,
    processes: integer(1, 16).default(3),
    pipeline: integer(1, 256).default(64),
  }),
  describe: ({ command }) => `what the plugin ${command} rejects`,
  create(given, host, placement) {
    const pool = new PluginPool(given, placement, host.log);
    return {
      start: () => pool.start(),
      stop: () => pool.stop(),
      async judge(event, source, signal): Promise<Decision> {
        const { action, msg } = await pool.ask(
          event.id,
          requestFor(event, source),
          networkOf(source.address),
          signal(),
        );
        if (action === 'accept') return 'accept';
        if (action === 'reject') return { action: 'reject', reason: asReason(msg) };
        if (action === 'shadowReject') return { action: 'shadow', reason: asReason(msg) };
        throw new Error('the plugin gave an action other than accept, reject or shadowReject');
      },
    };
  },
});
