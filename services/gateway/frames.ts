import { quote, Refusal, reasonFor } from '../../lib/nostr/refusal.ts';
import type { ServiceContext } from '../../lib/service/context.ts';
import type { Connection } from './connection.ts';
import { idInFrame } from './frame-id.ts';
import type { Hooks } from './hooks.ts';
import type { Queries } from './queries.ts';
import type { Writes } from './writes.ts';

const EVENT_FRAME = /^\s*\[\s*"EVENT"\s*,/;
const USUAL_EVENT_START = Buffer.from('["EVENT",');
const VERB_AND_ID = /^\s*\[\s*("(?:[^"\\]|\\.){1,160}")\s*,\s*("(?:[^"\\]|\\.){0,4096}")?/;

/** Reads each frame just far enough to hand it on, and sees that a bad one is answered. */
export class FrameReader {
  /** While set, only CLOSE is carried out. */
  refusal?: Refusal;
  private readonly context: ServiceContext;
  private readonly hooks: Hooks;
  private readonly writes: Writes;
  private readonly queries: Queries;

  constructor(context: ServiceContext, hooks: Hooks, writes: Writes, queries: Queries) {
    this.context = context;
    this.hooks = hooks;
    this.writes = writes;
    this.queries = queries;
  }

  read(connection: Connection, data: Buffer): void {
    const limit = this.context.config.MAX_MESSAGE_BYTES;
    try {
      if (data.length > limit)
        throw new Refusal('invalid', `the message has ${data.length} bytes, and the limit is ${limit}`);
      if (USUAL_EVENT_START.every((byte, place) => data[place] === byte)) this.dispatchEvent(connection, data);
      else this.dispatch(connection, data);
    } catch (error) {
      if (!(error instanceof Refusal)) this.context.log.error({ err: error }, 'a message could not be handled');
      this.refuse(connection, data.toString(), Refusal.fromReason(reasonFor(error)));
    }
  }

  private dispatchEvent(connection: Connection, data: Buffer): void {
    if (this.refusal) throw this.refusal;
    this.writes.accept(connection, data);
  }

  private dispatch(connection: Connection, data: Buffer): void {
    const frame = data.toString();
    const message: [string, ...unknown[]] = EVENT_FRAME.test(frame) ? ['EVENT'] : parseMessage(frame);
    const [verb, id] = message;
    if (verb === 'EVENT') {
      this.dispatchEvent(connection, data);
    } else if (verb === 'REQ' || verb === 'COUNT' || verb === 'CLOSE') {
      if (typeof id !== 'string') throw new Refusal('invalid', `${verb} needs a subscription id, as a string`);
      if (verb === 'CLOSE') this.queries.unsubscribe(connection, id);
      else if (this.refusal) this.queries.refuse(connection, verb, id, this.refusal);
      else this.queries.open(connection, verb, id, message.slice(2), frame.length);
    } else {
      const handler = this.hooks.verb(verb);
      if (!handler) throw new Refusal('unsupported', `unknown message type ${quote(verb)}`);
      handler.handle(connection, message);
    }
  }

  // A client waits for the answer that its verb has, so it gets that wherever the frame shows the verb.
  private refuse(connection: Connection, frame: string, refusal: Refusal): void {
    const [, quotedVerb = '""', quotedId] = VERB_AND_ID.exec(frame) ?? [];
    const verb = String(parseJson(quotedVerb));
    const id = quotedId && parseJson(quotedId);
    const refuseVerb = this.hooks.verb(verb)?.refuse;
    const authId = verb === 'AUTH' ? idInFrame(frame) : undefined;
    if (typeof id === 'string' && (verb === 'REQ' || verb === 'COUNT')) {
      this.queries.refuse(connection, verb, id, refusal);
    } else if (typeof id === 'string' && refuseVerb) {
      refuseVerb(connection, id, refusal.message);
    } else if (verb === 'EVENT') {
      this.writes.refuse(connection, frame, refusal.message);
    } else {
      connection.send(authId ? ['OK', authId, false, refusal.message] : ['NOTICE', refusal.message]);
    }
  }
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

function parseMessage(frame: string): [string, ...unknown[]] {
  const message = parseJson(frame);
  if (message === undefined) throw new Refusal('invalid', 'the message is not valid JSON');
  if (!Array.isArray(message) || typeof message[0] !== 'string') {
    throw new Refusal('invalid', 'a message must be a JSON array that starts with its type');
  }
  return message as [string, ...unknown[]];
}
