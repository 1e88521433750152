import type { Commands } from '../../../redis/client.ts';
import { append } from './append.ts';
import { claim } from './claim.ts';
import { giveBack } from './give-back.ts';
import { renew } from './renew.ts';
import { send } from './send.ts';
import { status } from './status.ts';
import { take } from './take.ts';

const SCRIPTS = { append, claim, giveBack, renew, send, status, take };

/** What each script returns. Strings come as Buffers. */
interface Results {
  append: [position: Buffer, trimmed: Buffer[]];
  claim: 0 | 1;
  giveBack: null;
  renew: [alive: 0 | 1, head: Buffer, trimmed: Buffer[]];
  send: [added: 0 | 1, messages: number, bytes: number];
  status: [messages: number, bytes: number, age: number][];
  take: [id: Buffer, deliveries: number, count: number, payload: Buffer][];
}

type Argument = string | number | Buffer;

export function runScript<Name extends keyof Results>(
  redis: Commands,
  name: Name,
  keys: string[],
  args: Argument[] = [],
): Promise<Results[Name]> {
  const commands = redis as unknown as Record<string, (...args: (Argument | Argument[])[]) => Promise<Results[Name]>>;
  const method = `bus_${name}Buffer`;
  if (!(method in commands)) redis.defineCommand(`bus_${name}`, { lua: SCRIPTS[name] });
  return commands[method]?.(keys.length, keys, args) as Promise<Results[Name]>;
}
