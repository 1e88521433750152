// Inside a JSON string the quotes would be escaped, so this finds only a real key.
const ID_FIELD = /"id"\s*:\s*"([0-9a-fA-F]{64})"/;

/** The id of the event in an EVENT or AUTH frame, found without parsing the frame. */
export function idInFrame(frame: string | Buffer): string | undefined {
  // An id is ASCII, and Latin-1 is the quickest way to turn bytes into a string.
  return ID_FIELD.exec(typeof frame === 'string' ? frame : frame.toString('latin1'))?.[1];
}
