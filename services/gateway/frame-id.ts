// Inside a JSON string the quotes would be escaped, so this finds only a real key. Any character may be an escape.
const ID_FIELD = /"(?:i|\\u0069)(?:d|\\u0064)"\s*:\s*("(?:[0-9a-fA-F]|\\u00[346]\d){64}")/;

/** The id of the event in an EVENT or AUTH frame, found without parsing the frame. */
export function idInFrame(frame: string | Buffer): string | undefined {
  // An id is ASCII, and Latin-1 is the quickest way to turn bytes into a string.
  const quoted = ID_FIELD.exec(typeof frame === 'string' ? frame : frame.toString('latin1'))?.[1];
  return quoted && (JSON.parse(quoted) as string);
}
