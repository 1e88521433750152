// An event's JSON with its ids, keys and signature as bytes, which takes about half of the room. The index holds
// each event twice, in its source and in doc values, and copies both whenever it merges segments.
//
// The form is PACKED, the JSON's length in four bytes of seven bits, and then the JSON with the tokens below.
// JSON never holds a control character, and UTF-8 never holds the bytes 0xfe and 0xff.

const PACKED = 1;
/** Stands for 64 lowercase hex digits, whose 32 bytes follow. */
const HEX = 2;
/** Likewise, where the digits come after `NEXT_P_TAG`, as they do throughout a follow list. */
const P_TAG_HEX = 3;
/** 0xff would end a line of a bulk request, so among those 32 bytes, 0xfe and 0xff are this and then 0 or 1. */
const ESCAPE = 0xfe;

const HEADER_LENGTH = 5;
const HEX_LENGTH = 64;
const QUOTE = 0x22;
const NEXT_P_TAG = Buffer.from('"],["p","');
const HEX_DIGITS = Buffer.from('0123456789abcdef');
/** Each byte's value as a hex digit, or -1. */
const VALUES = Int8Array.from({ length: 256 }, (_, code) => HEX_DIGITS.indexOf(code));

function isHexAt(text: Buffer, start: number): boolean {
  if (start + HEX_LENGTH > text.length) return false;
  for (let index = start; index < start + HEX_LENGTH; index++) {
    if ((VALUES[text[index] as number] as number) < 0) return false;
  }
  return true;
}

function isNextPTagAt(text: Buffer, start: number): boolean {
  for (let index = 0; index < NEXT_P_TAG.length; index++) if (text[start + index] !== NEXT_P_TAG[index]) return false;
  return true;
}

export function pack(text: Buffer): Buffer {
  // Digits that are all escaped take one byte more than they did.
  const packed = Buffer.allocUnsafe(HEADER_LENGTH + text.length + Math.ceil(text.length / HEX_LENGTH));
  packed[0] = PACKED;
  for (let place = 1; place < HEADER_LENGTH; place++) packed[place] = (text.length >> (7 * (place - 1))) & 0x7f;
  let length = HEADER_LENGTH;
  for (let index = 0; index < text.length; ) {
    const code = text[index] as number;
    let token = HEX;
    if (code === QUOTE && isNextPTagAt(text, index) && isHexAt(text, index + NEXT_P_TAG.length)) {
      token = P_TAG_HEX;
      index += NEXT_P_TAG.length;
    } else {
      packed[length++] = code;
      index++;
      if (code !== QUOTE) continue;
    }
    for (; isHexAt(text, index); token = HEX) {
      packed[length++] = token;
      for (const end = index + HEX_LENGTH; index < end; index += 2) {
        const byte = ((VALUES[text[index] as number] as number) << 4) | (VALUES[text[index + 1] as number] as number);
        if (byte >= ESCAPE) packed[length++] = ESCAPE;
        packed[length++] = byte >= ESCAPE ? byte - ESCAPE : byte;
      }
    }
  }
  return packed.subarray(0, length);
}

const SLAB_SIZE = 256 * 1024;
/** Decoded base64, which is of no use once it is unpacked. */
const scratch = Buffer.allocUnsafeSlow(SLAB_SIZE);
/** A result has hundreds of events, and Node's own pool would allocate anew for every dozen. */
let slab = Buffer.alloc(0);
let slabUsed = 0;

function allocate(size: number): Buffer {
  if (size > SLAB_SIZE / 8) return Buffer.allocUnsafe(size);
  if (slabUsed + size > slab.length) [slab, slabUsed] = [Buffer.allocUnsafeSlow(SLAB_SIZE), 0];
  slabUsed += size;
  return slab.subarray(slabUsed - size, slabUsed);
}

/** Takes `pack`'s result, or plain JSON, as base64. Copy the result to keep it, since it shares memory with others. */
export function unpack(base64: string): Buffer {
  const packed = base64.length <= scratch.length ? scratch : Buffer.allocUnsafe(base64.length);
  const packedLength = packed.write(base64, 'base64');
  if (packed[0] !== PACKED) return Buffer.from(packed.subarray(0, packedLength));
  let size = 0;
  for (let place = 1; place < HEADER_LENGTH; place++) size |= (packed[place] as number) << (7 * (place - 1));
  const text = allocate(size);
  let length = 0;
  let index = HEADER_LENGTH;
  while (index < packedLength) {
    const code = packed[index++] as number;
    if (code > P_TAG_HEX) {
      text[length++] = code;
      continue;
    }
    if (code === P_TAG_HEX) {
      for (let place = 0; place < NEXT_P_TAG.length; place++) text[length++] = NEXT_P_TAG[place] as number;
    }
    for (const end = length + HEX_LENGTH; length < end; ) {
      let byte = packed[index++] as number;
      if (byte === ESCAPE) byte += packed[index++] as number;
      text[length++] = HEX_DIGITS[byte >> 4] as number;
      text[length++] = HEX_DIGITS[byte & 15] as number;
    }
  }
  // The buffer was not zeroed, so a short result would show other memory.
  if (length !== size || index !== packedLength) throw new Error('an OpenSearch document holds a damaged event');
  return text;
}
