import { serializeEvent } from '../../../lib/nostr/event.ts';
import { definePolicy, reject } from '../policy.ts';
import { bytes, options, perKind } from '../values.ts';
import { perKindOf } from '../wording.ts';

export const size = definePolicy({
  options: options('max', { max: bytes.optional(), per_kind: perKind(bytes, '{ 1: 8KiB }').optional() }).refine(
    ({ max, per_kind }) => max ?? per_kind,
    'expected max or per_kind',
  ),
  describe: ({ max, per_kind }) => `events over ${perKindOf(max, per_kind, (limit) => `${limit} bytes`)}`,
  create: ({ max, per_kind }) => ({
    judge(event) {
      const limit = per_kind?.[event.kind] ?? max;
      if (limit === undefined) return 'skip';
      const fits = Buffer.byteLength(serializeEvent(event)) <= limit;
      return fits ? 'accept' : reject(`an event of kind ${event.kind} may have ${limit} bytes at most`);
    },
  }),
});
