// How an event from a file or a peer enters our write path.
import type { Source } from '../../lib/bus/messages.ts';
import type { Requester } from '../../lib/bus/requester.ts';
import type { Ok } from '../../lib/client/peer.ts';
import type { Config } from '../../lib/config/config.ts';

/** Takes an event object's JSON, in any layout, and resolves to its OK. */
export type Intake = (json: string) => Promise<Ok>;

export interface Provenance {
  origin: Source['origin'];
  /** The file's or the peer's name. */
  address: string;
  /** Skips the signature check. */
  trusted?: boolean;
}

export function intakeOf(requester: Requester, config: Config, { origin, address, trusted }: Provenance): Intake {
  const relayUrl = config.RELAY_URL ?? `ws://localhost:${config.PORT}`;
  const source: Source = { origin, address, keys: [], relayUrl };
  return (json) =>
    new Promise((resolve) => {
      if (Buffer.byteLength(json) > config.MAX_MESSAGE_BYTES) {
        return resolve({ accepted: false, reason: `invalid: the event is over ${config.MAX_MESSAGE_BYTES} bytes` });
      }
      const message = { frame: `["EVENT",${json}]`, source, trusted };
      requester.request('events', message, config.WRITE_TIMEOUT * 1000, (answer) => {
        const { reason } = answer as { reason: string };
        if (answer.type !== 'ok') return resolve({ accepted: false, reason });
        // A policy's rate rule has judged the event. Trying until it passes would defeat the rule and stall the rest.
        const isJudged = reason.startsWith('rate-limited:') && !config.UPSTREAM_RELAY;
        resolve(isJudged ? { accepted: false, reason: `blocked: ${reason}` } : answer);
      });
    });
}
