// Writes Smile, the binary form of JSON that OpenSearch accepts in a bulk request. OpenSearch stores a document's
// source as it was sent, and Smile carries an event's bytes as they are. JSON needs base64, which is a third longer
// and does not compress. The format is described at https://github.com/FasterXML/smile-format-specification.

export const SMILE_TYPE = 'application/smile';

/** The last byte allows raw binary values, and turns off references to earlier names and strings. */
const HEADER = [0x3a, 0x29, 0x0a, 0x04];
const Token = {
  EmptyString: 0x20,
  Null: 0x21,
  False: 0x22,
  True: 0x23,
  Int32: 0x24,
  Int64: 0x25,
  Double: 0x29,
  /** Plus the name's length less one. */
  AsciiName: 0x80,
  AsciiText: 0xe0,
  UnicodeText: 0xe4,
  StartArray: 0xf8,
  EndArray: 0xf9,
  StartObject: 0xfa,
  EndObject: 0xfb,
  EndText: 0xfc,
  Binary: 0xfd,
  EndLine: 0xff,
};
const PLAIN_NAME = /^[ -~]{1,64}$/;
const LONE_SURROGATE = /\p{Surrogate}/u;
/** More than any token and its number take. */
const MARGIN = 16;

class SmileWriter {
  bytes = Buffer.allocUnsafe(64 * 1024);
  length = 0;
  /** False once something was met that this writer cannot carry unchanged. */
  isExact = true;
  private readonly binaryFields: ReadonlySet<string>;

  constructor(binaryFields: ReadonlySet<string>) {
    this.binaryFields = binaryFields;
  }

  line(object: object): void {
    for (const byte of HEADER) this.byte(byte);
    this.object(object);
    this.byte(Token.EndLine);
  }

  private value(value: unknown): void {
    if (typeof value === 'string') this.text(value);
    else if (typeof value === 'number') this.number(value);
    else if (typeof value === 'boolean') this.byte(value ? Token.True : Token.False);
    else if (value === null || value === undefined) this.byte(Token.Null);
    else if (Array.isArray(value)) this.array(value);
    else this.object(value as object);
  }

  private array(values: readonly unknown[]): void {
    this.byte(Token.StartArray);
    for (const value of values) this.value(value);
    this.byte(Token.EndArray);
  }

  private object(object: object): void {
    this.byte(Token.StartObject);
    for (const name in object) {
      const value = (object as Record<string, unknown>)[name];
      if (value === undefined) continue;
      this.isExact &&= PLAIN_NAME.test(name);
      this.byte(Token.AsciiName + name.length - 1);
      for (let place = 0; place < name.length; place++) this.byte(name.charCodeAt(place));
      if (typeof value === 'string' && this.binaryFields.has(name)) this.binary(value);
      else this.value(value);
    }
    this.byte(Token.EndObject);
  }

  private text(text: string): void {
    if (text === '') {
      this.byte(Token.EmptyString);
      return;
    }
    this.reserve(3 * text.length);
    const size = this.bytes.write(text, this.length + 1);
    const isAscii = size === text.length;
    this.isExact &&= isAscii || !LONE_SURROGATE.test(text);
    this.bytes[this.length] = isAscii ? Token.AsciiText : Token.UnicodeText;
    this.length += 1 + size;
    this.byte(Token.EndText);
  }

  private binary(base64: string): void {
    const size = Buffer.byteLength(base64, 'base64');
    this.byte(Token.Binary);
    this.unsigned(size);
    this.reserve(size);
    this.length += this.bytes.write(base64, this.length, 'base64');
  }

  private number(value: number): void {
    if (Number.isSafeInteger(value) && value >= -(2 ** 31)) {
      this.byte(value < 2 ** 31 ? Token.Int32 : Token.Int64);
      this.unsigned(value < 0 ? -2 * value - 1 : 2 * value);
      return;
    }
    const bits = new BigUint64Array(Float64Array.of(value).buffer)[0] as bigint;
    this.byte(Token.Double);
    for (let shift = 63n; shift >= 0n; shift -= 7n) this.byte(Number((bits >> shift) & 0x7fn));
  }

  /** Seven bits in each byte, highest first. The last byte has six, and its top bit marks it. */
  private unsigned(value: number): void {
    let unit = 64;
    while (unit * 128 <= value) unit *= 128;
    for (; unit >= 64 && unit <= value; unit /= 128) this.byte(Math.floor(value / unit) % 128);
    this.byte(0x80 + (value % 64));
  }

  private byte(byte: number): void {
    if (this.length === this.bytes.length) this.reserve(1);
    this.bytes[this.length++] = byte;
  }

  private reserve(size: number): void {
    const needed = this.length + size + MARGIN;
    if (needed <= this.bytes.length) return;
    const larger = Buffer.allocUnsafe(2 * needed);
    this.bytes.copy(larger, 0, 0, this.length);
    this.bytes = larger;
  }
}

/**
 * Gives one buffer for each group of lines. The fields named in `binaryFields` must hold base64 without the byte
 * 0xff, which ends a line. Undefined if some string has a lone surrogate, which UTF-8 cannot carry.
 */
export function toSmileLines(
  groups: readonly (readonly object[])[],
  binaryFields: ReadonlySet<string>,
): Buffer[] | undefined {
  const writer = new SmileWriter(binaryFields);
  const ends = groups.map((lines) => {
    for (const line of lines) writer.line(line);
    return writer.length;
  });
  return writer.isExact ? ends.map((end, place) => writer.bytes.subarray(ends[place - 1] ?? 0, end)) : undefined;
}
