/** A query that memory answers saves about as much CPU time as taking in this many events costs. */
const EVENTS_PER_QUERY = 50;
/** What a cache starts with, and what one that has run out must save up before it starts again. */
const OPENING_BALANCE = 2500;
const MAX_BALANCE = 20_000;

/** Queries pay for the events that a cache takes in, so that it never costs much more than it can save. */
export class Budget {
  /** False from when the balance runs out until it is back at its opening. */
  isOpen = true;
  private balance = OPENING_BALANCE;

  noteQuery(): void {
    this.balance = Math.min(this.balance + EVENTS_PER_QUERY, MAX_BALANCE);
    if (this.balance >= OPENING_BALANCE) this.isOpen = true;
  }

  spend(events: number): void {
    this.balance = Math.max(this.balance - events, 0);
    if (this.balance === 0) this.isOpen = false;
  }
}
