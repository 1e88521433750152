// Nothing tells which targets a deletion, a ban or a change of ranks concerns, so reviews count them all again.
import { monotonicNow } from '../../../lib/clock.ts';
import type { Visibility } from '../../../lib/nostr/visibility.ts';
import { ENGAGEMENT_KINDS, engagementsOf } from '../../../lib/search/engagement.ts';
import type { Ranks } from '../../../lib/trust/ranks.ts';
import type { Asserter } from './asserter.ts';

const INTERVAL = 15 * 60_000;
/** Both of the events that are read, and of their targets. */
const MAX_RECENT = 100_000;
/** A longer address gets no assertion. */
export const MAX_TARGET_LENGTH = 400;

/** What decides the counts, apart from the events. */
export interface View {
  visibility: Visibility;
  ranks?: Ranks;
}

/** Each once, the latest first. They include those that have no assertion yet, or have lost it. */
export async function* recentlyEngaged(asserter: Asserter): AsyncGenerator<string> {
  const seen = new Set<string>();
  for await (const event of asserter.read({ kinds: [...ENGAGEMENT_KINDS], limit: MAX_RECENT })) {
    for (const { target } of engagementsOf(event)) {
      if (target.length > MAX_TARGET_LENGTH || seen.has(target)) continue;
      yield target;
      if (seen.add(target).size === MAX_RECENT) return;
    }
  }
}

/** Goes through a list of targets. At its end, it starts again once the view has changed or INTERVAL has passed. */
export class Review {
  private readonly list: () => AsyncIterator<string>;
  private rest?: AsyncIterator<string>;
  private start?: View & { at: number };

  constructor(list: () => AsyncIterator<string>) {
    this.list = list;
  }

  async take(count: number, view: View): Promise<string[]> {
    if (!this.rest && this.isDue(view)) {
      this.rest = this.list();
      this.start = { ...view, at: monotonicNow() };
    }
    const targets: string[] = [];
    while (this.rest && targets.length < count) {
      const { done, value } = await this.rest.next();
      if (done) this.rest = undefined;
      else targets.push(value);
    }
    return targets;
  }

  private isDue({ visibility, ranks }: View): boolean {
    const { start } = this;
    return start?.visibility !== visibility || start.ranks !== ranks || monotonicNow() - start.at > INTERVAL;
  }
}
