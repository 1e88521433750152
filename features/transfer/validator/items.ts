import { andVariantOf } from '../../../lib/bus/and-queries.ts';
import type { Source } from '../../../lib/bus/messages.ts';
import { monotonicNow } from '../../../lib/clock.ts';
import type { Filter } from '../../../lib/nostr/filter.ts';
import type { ValidatorContext, ValidatorFeature } from '../../../lib/service/validator-feature.ts';
import { ITEMS_PROCEDURE, readItems } from '../negentropy/stored-items.ts';

const PAGE_SIZE = 10_000;

/** Gives a gateway the ids for a reconciliation. A page needs nothing from the last, so any validator can read it. */
export function itemPages(context: ValidatorContext): ValidatorFeature {
  async function readPage({ filter, source }: { filter: Filter; source: Source }): Promise<object> {
    const deadline = monotonicNow() + context.config.QUERY_TIMEOUT * 1000;
    const visibility = context.visibilityOf(source);
    const { packed, next } = await readItems(context.store, filter, visibility, PAGE_SIZE, { deadline, mayLag: true });
    return { packed: packed.toString('base64'), next };
  }
  return { procedures: { [ITEMS_PROCEDURE]: readPage, [andVariantOf(ITEMS_PROCEDURE)]: readPage } };
}
