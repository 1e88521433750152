import type { Config } from '../../lib/config/config.ts';
import { countNamedBy, type Filter, type OnOddValue, parseFilter } from '../../lib/nostr/filter.ts';
import { Refusal } from '../../lib/nostr/refusal.ts';

/** The filters of a REQ or COUNT. Throws a Refusal that names what is wrong with the message. */
export function parseQuery(id: string, inputs: unknown[], config: Config, onOdd?: OnOddValue): Filter[] {
  const maxLength = config.MAX_SUBSCRIPTION_ID_LENGTH;
  if (id === '') throw new Refusal('invalid', 'the subscription id is empty');
  if (id.length > maxLength && (id.length > 2 * maxLength || [...id].length > maxLength)) {
    throw new Refusal('invalid', `the subscription id is longer than ${maxLength} characters`);
  }
  if (inputs.length === 0) throw new Refusal('invalid', 'at least one filter is needed');
  if (inputs.length > config.MAX_FILTERS) {
    throw new Refusal('invalid', `${inputs.length} filters are more than the limit of ${config.MAX_FILTERS}`);
  }
  return inputs.map((input) => parseFilter(input, onOdd));
}

/** About how many bytes the filters of a message take once they are indexed. */
export function memoryOf(filters: readonly Filter[], messageLength: number): number {
  let values = 0;
  for (const filter of filters)
    for (const list of Object.values(filter)) values += Array.isArray(list) ? list.length : 0;
  return messageLength + 100 * values;
}

/** A filter that names its events, such as a list of ids, gets them all. DEFAULT_LIMIT is for the open-ended ones. */
function defaultLimitFor(filter: Filter, { DEFAULT_LIMIT }: Config): number {
  const named = countNamedBy(filter);
  return Number.isFinite(named) ? Math.max(named, DEFAULT_LIMIT) : DEFAULT_LIMIT;
}

export function withLimit(filter: Filter, config: Config): Filter {
  return { ...filter, limit: Math.min(filter.limit ?? defaultLimitFor(filter, config), config.MAX_LIMIT) };
}
