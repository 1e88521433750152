import { serializeEvent } from '../../../lib/nostr/event.ts';
import { isEphemeral } from '../../../lib/nostr/kinds.ts';
import type { ValidatorContext, ValidatorFeature } from '../../../lib/service/validator-feature.ts';

/** Storage would only broadcast an ephemeral event, and the upstream's own subscribers need it too. */
export function forwardEphemeral({ store }: ValidatorContext): ValidatorFeature {
  return {
    screen(event) {
      if (!isEphemeral(event.kind)) return undefined;
      return store
        .write([{ event, json: serializeEvent(event) }])
        .then(([outcome]) => (typeof outcome === 'object' ? outcome : undefined));
    },
  };
}
