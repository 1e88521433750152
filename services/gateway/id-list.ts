import type { EventJson } from '../../lib/nostr/event-bytes.ts';

/** Where the last 13 digits of the id lie in an event's JSON. Proof of work makes the first ones alike. */
const [START, END] = [58, 71];

/** 52 bits of the event's id. */
function fingerprintOf(json: EventJson): number {
  let value = 0;
  for (let index = START; index < END; index++) {
    const code = typeof json === 'string' ? json.charCodeAt(index) : (json[index] as number);
    value = value * 16 + (code & 15) + (code >> 6) * 9;
  }
  return value;
}

/** The ids of a result, at eight bytes each. Most lists are never searched, so each is sorted only when it first is. */
export class IdList {
  private fingerprints: number[] = [];
  private isSorted = true;

  add(json: EventJson): void {
    this.fingerprints.push(fingerprintOf(json));
    this.isSorted = false;
  }

  has(json: EventJson): boolean {
    if (!this.isSorted) this.fingerprints = Array.from(Float64Array.from(this.fingerprints).sort());
    this.isSorted = true;
    const sought = fingerprintOf(json);
    let [low, high] = [0, this.fingerprints.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((this.fingerprints[middle] as number) < sought) low = middle + 1;
      else high = middle;
    }
    return this.fingerprints[low] === sought;
  }
}
