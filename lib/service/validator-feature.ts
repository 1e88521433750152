import type { Pacing, Source } from '../bus/messages.ts';
import type { NostrEvent } from '../nostr/event.ts';
import type { Filter } from '../nostr/filter.ts';
import type { Visibility } from '../nostr/visibility.ts';
import type { Stoppable, StoreContext } from './context.ts';

/**
 * Undefined lets the event go on. Anything else is the client's OK, and the event is neither stored nor sent on. With
 * `wait`, which `Pacing` has to allow, the gateway sends no OK and brings the event again after so many milliseconds.
 */
export type Verdict = { accepted: boolean; reason: string; wait?: number } | undefined;

/** Hooks run in the order in which the features are listed. All are optional. */
export interface ValidatorFeature extends Stoppable {
  /** Lines for the start-up message, by their labels. */
  facts?: Record<string, string>;
  /**
   * Judges an event whose id and signature are good. May also throw a Refusal. A promise delays this event alone,
   * and the feature must bound that wait; return a plain value where no wait is needed, since this is the hot path.
   */
  screen?(event: NostrEvent, source: Source, pacing: Pacing): Verdict | Promise<Verdict>;
  /** Hears of each event that a validator refuses. `event` is undefined where it did not parse. */
  refused?(event: NostrEvent | undefined, source: Source, reason: string): void;
  /** What this reader may not see. May throw a Refusal. At most one feature has it. */
  visibility?(source: Source): Visibility;
  /** JSON of events made on request, which go before a REQ's stored result. */
  generate?(filters: readonly Filter[], source: Source): Promise<string[]> | undefined;
  /** What `Requester.call` can run. Parameters and results are JSON values; a thrown Refusal reaches the caller. */
  procedures?: Record<string, (params: never) => unknown>;
}

export interface ValidatorContext extends StoreContext {
  visibilityOf(source: Source): Visibility;
}

/** Resolves to undefined where the configuration turns the feature off. */
export type ValidatorFeatureFactory = (context: ValidatorContext) => Promise<ValidatorFeature | undefined>;
