// The counts of kinds 30383 and 30384.
import type { NostrEvent } from '../../../lib/nostr/event.ts';
import { engagementsOf, Vote } from '../../../lib/search/engagement.ts';

const REPOST_KINDS = [6, 16];
const TEXT_KINDS = [1, 1111];

/** The engagements with one id or address. A key reposts or reacts once, and a zap request is paid once. */
export class EngagementCounts {
  private readonly target: string;
  private readonly counts: (actor: string) => boolean;
  private readonly comments = new Set<string>();
  private readonly quotes = new Set<string>();
  private readonly reposters = new Set<string>();
  private readonly reactors = new Set<string>();
  private readonly payments = new Map<string, number>();

  constructor(target: string, counts: (actor: string) => boolean) {
    this.target = target;
    this.counts = counts;
  }

  /** Adding an event twice changes nothing. */
  add(event: NostrEvent): void {
    const engagement = engagementsOf(event).find(({ target }) => target === this.target);
    if (!engagement || !this.counts(engagement.engager)) return;
    const { engager, vote, zap } = engagement;
    if (zap) this.payments.set(zap.request, Math.min(zap.sats, this.payments.get(zap.request) ?? zap.sats));
    else if (vote !== Vote.None) this.reactors.add(engager);
    else if (REPOST_KINDS.includes(event.kind)) this.reposters.add(engager);
    else if (TEXT_KINDS.includes(event.kind)) (this.isQuote(event) ? this.quotes : this.comments).add(event.id);
  }

  /** By NIP-85's names. */
  get results(): Record<string, number> {
    return {
      comment_cnt: this.comments.size,
      quote_cnt: this.quotes.size,
      repost_cnt: this.reposters.size,
      reaction_cnt: this.reactors.size,
      zap_cnt: this.payments.size,
      zap_amount: Math.min(
        [...this.payments.values()].reduce((sum, sats) => sum + sats, 0),
        Number.MAX_SAFE_INTEGER,
      ),
    };
  }

  /** Before the `q` tag, clients marked a quote as a mention. */
  private isQuote({ tags }: NostrEvent): boolean {
    return tags.some(([name, value, , marker]) => value === this.target && (name === 'q' || marker === 'mention'));
  }
}
