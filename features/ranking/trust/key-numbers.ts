// Numbers public keys in the order in which they are added. It reads them in place from a text and holds them as bytes,
// since making a string of each follow and looking it up in a Map took most of the time of a ranking.
import { randomInt } from 'node:crypto';

const WORDS = 8;
/** Each character's value as a hex digit, or -1. */
const DIGITS = Int8Array.from({ length: 128 }, (_, code) => '0123456789abcdef'.indexOf(String.fromCharCode(code)));

/** Results of `find`. */
export const [UNKNOWN, NOT_A_KEY] = [-1, -2];

export class KeyNumbers {
  size = 0;
  /** The keys by number, and after them the one that `find` read last. */
  private words = new Int32Array(WORDS * 1024);
  /** A hash table with linear probing, at most half full. A slot holds a key's number plus 1. */
  private slots = new Int32Array(2 * 1024);
  /** Anyone can put any value in a tag, so nobody may know which values collide. */
  private readonly seed = randomInt(2 ** 31);

  /** The number of the key whose 64 hex digits begin at `start`. */
  find(text: string, start = 0): number {
    const { words, size } = this;
    for (let word = 0, place = start; word < WORDS; word++) {
      let value = 0;
      for (const end = place + 8; place < end; place++) {
        const digit = DIGITS[text.charCodeAt(place)] ?? -1;
        if (digit < 0) return NOT_A_KEY;
        value = (value << 4) | digit;
      }
      words[WORDS * size + word] = value;
    }
    return (this.slots[this.slotOf(size)] as number) - 1;
  }

  /** Adds the key that `find` has just called UNKNOWN, and returns its number. */
  addLastRead(): number {
    const number = this.size++;
    this.slots[this.slotOf(number)] = number + 1;
    if (WORDS * this.size === this.words.length) this.grow();
    return number;
  }

  keyOf(number: number): string {
    const bytes = Buffer.allocUnsafe(4 * WORDS);
    for (let word = 0; word < WORDS; word++) bytes.writeInt32BE(this.words[WORDS * number + word] as number, 4 * word);
    return bytes.toString('hex');
  }

  /** The slot that holds a key equal to this one, or else the free one where it belongs. */
  private slotOf(number: number): number {
    const { words, slots } = this;
    const start = WORDS * number;
    let hash = this.seed;
    for (let word = 0; word < WORDS; word++) {
      hash = Math.imul(hash ^ (words[start + word] as number), 0x9e3779b1);
      hash = Math.imul(hash ^ (hash >>> 15), this.seed | 1);
      hash ^= hash >>> 13;
    }
    for (let slot = hash & (slots.length - 1); ; slot = (slot + 1) & (slots.length - 1)) {
      const other = WORDS * ((slots[slot] as number) - 1);
      if (other < 0) return slot;
      let word = 0;
      while (word < WORDS && words[other + word] === words[start + word]) word++;
      if (word === WORDS) return slot;
    }
  }

  private grow(): void {
    const words = new Int32Array(2 * this.words.length);
    words.set(this.words);
    this.words = words;
    this.slots = new Int32Array(2 * this.slots.length);
    for (let number = 0; number < this.size; number++) this.slots[this.slotOf(number)] = number + 1;
  }
}
