// NIP-42, on the client's side.
import { type NostrEvent, nowInSeconds } from '../nostr/event.ts';
import { Kind } from '../nostr/kinds.ts';
import { pause } from '../retry.ts';
import type { Ok } from './peer.ts';

export type Signer = (draft: Pick<NostrEvent, 'kind' | 'created_at' | 'tags' | 'content'>) => NostrEvent;

/** Each costs a signature. */
const MAX_CHALLENGES = 32;
/** Some relays send their challenge just after the refusal that calls for it. */
const CHALLENGE_GRACE = 1000;

/** Answers one connection's challenges. */
export class PeerAuth {
  /** The peer's answer to the latest AUTH. */
  answer?: Ok;
  /** How many times the peer has accepted an AUTH. */
  accepted = 0;
  private readonly relayUrl: string;
  private readonly sign: Signer;
  private readonly submit: (event: NostrEvent) => Promise<Ok>;
  private readonly challenges = new Set<string>();
  private pending: Promise<void> = Promise.resolve();
  private readonly firstChallenge: Promise<void>;
  private heardFirst = (): void => {};
  private grace?: Promise<void>;

  constructor(relayUrl: string, sign: Signer, submit: (event: NostrEvent) => Promise<Ok>) {
    this.relayUrl = relayUrl;
    this.sign = sign;
    this.submit = submit;
    this.firstChallenge = new Promise((resolve) => {
      this.heardFirst = resolve;
    });
  }

  challenged(challenge: string): void {
    if (this.challenges.has(challenge) || this.challenges.size >= MAX_CHALLENGES || challenge.length > 1000) return;
    this.challenges.add(challenge);
    const tags = [
      ['relay', this.relayUrl],
      ['challenge', challenge],
    ];
    this.pending = this.submit(this.sign({ kind: Kind.Auth, created_at: nowInSeconds(), tags, content: '' }))
      .catch((error: Error): Ok => ({ accepted: false, reason: `error: ${error.message}` }))
      .then((ok) => {
        this.answer = ok;
        if (ok.accepted) this.accepted++;
      });
    this.heardFirst();
  }

  /** Resolves once the AUTH that is on its way, if any, has its answer. */
  settled(): Promise<void> {
    return this.pending;
  }

  /** Call after `auth-required:`, with `accepted` as it was when the request was sent. True if it is worth repeating. */
  async hasAdvanced(acceptedBefore: number): Promise<boolean> {
    this.grace ??= Promise.race([this.firstChallenge, pause(CHALLENGE_GRACE)]);
    await this.grace;
    await this.pending;
    return this.accepted > acceptedBefore;
  }
}
