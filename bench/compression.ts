// What permessage-deflate saves and costs on each transport, for the events in some JSONL files.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { request } from 'node:http';
import type { Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { constants, deflateRawSync } from 'node:zlib';
import { program } from 'commander';
import { headerOf } from './load/frames.ts';
import type { Relay } from './relays/relay.ts';
import { embedded } from './relays/rookery.ts';
import { cpuSeconds, memoryBytes, settle, sum } from './relays/usage.ts';

const EVERYTHING = { limit: 5000 };
const ROUNDS = { warmUp: 5, timed: 25 };
/** Lets the gateway's budget for compression refill, so that every event is compressed. */
const REST = 400;
const CONNECTIONS = { warmUp: 1000, measured: 4000 };
const COMPRESSED_BIT = 0x40;

/** Counts what arrives without inflating it, so that thousands of these cost the machine little. */
class Reader {
  private readonly socket: Socket;
  private readonly compresses: boolean;

  private constructor(socket: Socket, compresses: boolean) {
    this.socket = socket;
    this.compresses = compresses;
  }

  static async open(url: string, compresses: boolean): Promise<Reader> {
    const headers = {
      Connection: 'Upgrade',
      Upgrade: 'websocket',
      'Sec-WebSocket-Version': '13',
      'Sec-WebSocket-Key': randomBytes(16).toString('base64'),
      ...(compresses && { 'Sec-WebSocket-Extensions': 'permessage-deflate; client_max_window_bits' }),
    };
    const [response, socket] = await once(request(url.replace('ws', 'http'), { headers }).end(), 'upgrade');
    if (compresses !== 'sec-websocket-extensions' in response.headers) throw new Error('compression was not agreed');
    return new Reader(socket, compresses);
  }

  /** Resolves at EOSE, to the number of events and the bytes of their frames. */
  ask(filter: object): Promise<{ events: number; bytes: number }> {
    const text = Buffer.from(JSON.stringify(['REQ', 'feed', filter]));
    const payload = this.compresses
      ? deflateRawSync(text, { finishFlush: constants.Z_SYNC_FLUSH }).subarray(0, -4)
      : text;
    this.socket.write(Buffer.concat([headerOf(payload.length, this.compresses ? COMPRESSED_BIT | 1 : 1), payload]));
    return new Promise((resolve, reject) => {
      const result = { events: 0, bytes: 0 };
      let unread: Buffer = Buffer.alloc(0);
      this.socket.removeAllListeners('data').removeAllListeners('close');
      this.socket.on('close', () => reject(new Error('the relay closed a connection')));
      this.socket.on('data', (chunk: Buffer) => {
        unread = Buffer.concat([unread, chunk]);
        for (let frame = firstFrame(unread); frame; frame = firstFrame(unread)) {
          const verb = frame.isCompressed ? '["EV' : unread.toString('latin1', frame.start, frame.start + 4);
          if (verb === '["EO') resolve(result);
          if (verb === '["CL') reject(new Error(unread.toString('utf8', frame.start, frame.end)));
          if (verb === '["EV') Object.assign(result, { events: result.events + 1, bytes: result.bytes + frame.end });
          unread = unread.subarray(frame.end);
        }
      });
    });
  }

  close(): void {
    this.socket.destroy();
  }
}

/** Where the first frame's payload lies, once all of it has arrived. */
function firstFrame(bytes: Buffer): { start: number; end: number; isCompressed: boolean } | undefined {
  const [flags = 0, short = 0] = bytes;
  const start = short === 127 ? 10 : short === 126 ? 4 : 2;
  if (bytes.length < start) return undefined;
  const end = start + (short === 127 ? bytes.readUInt32BE(6) : short === 126 ? bytes.readUInt16BE(2) : short);
  return end <= bytes.length ? { start, end, isCompressed: (flags & COMPRESSED_BIT) !== 0 } : undefined;
}

async function measureReading(relay: Relay, compresses: boolean): Promise<string[]> {
  const reader = await Reader.open(relay.url, compresses);
  const cpu = (): number => sum(Object.values(cpuSeconds(relay)));
  const total = { events: 0, bytes: 0, cpu: 0 };
  for (let round = -ROUNDS.warmUp; round < ROUNDS.timed; round++) {
    if (round === 0) Object.assign(total, { events: 0, bytes: 0, cpu: cpu() });
    const { events, bytes } = await reader.ask(EVERYTHING);
    total.events += events;
    total.bytes += bytes;
    await sleep(REST);
  }
  if (total.events === 0) throw new Error('no event of these files was stored');
  const microseconds = ((cpu() - total.cpu) * 1e6) / total.events;
  reader.close();
  return [String(total.events / ROUNDS.timed), (total.bytes / total.events).toFixed(0), microseconds.toFixed(1)];
}

/** Each connection has sent a message and received an event, and keeps its subscription. */
async function measureMemory(relay: Relay, compresses: boolean): Promise<string> {
  const readers: Reader[] = [];
  const memoryAfter = async (count: number): Promise<number> => {
    for (let opened = 0; opened < count; opened += 20) {
      const batch = await Promise.all(Array.from({ length: 20 }, () => Reader.open(relay.url, compresses)));
      readers.push(...batch);
      await Promise.all(batch.map((reader) => reader.ask({ kinds: [1], limit: 1 })));
    }
    await settle(relay);
    return sum(Object.values(memoryBytes(relay, 'RssAnon')));
  };
  const before = await memoryAfter(CONNECTIONS.warmUp);
  const growth = (await memoryAfter(CONNECTIONS.measured)) - before;
  for (const reader of readers) reader.close();
  return (growth / CONNECTIONS.measured / 1000).toFixed(1);
}

async function measure(files: string[], TRANSPORT: string): Promise<void> {
  const folder = mkdtempSync(join(tmpdir(), 'rookery-bench-'));
  const relay = await embedded({ env: { TRANSPORT }, nodeArgs: [], opensearchHeap: '' }).create(folder);
  try {
    // A capture has some expired events, over which an import fails after it has stored the others.
    await relay.run?.(['import', ...files.map((file) => resolve(file))]).catch(({ stderr }: { stderr: string }) => {
      console.error(stderr.trim().split('\n').at(-1));
    });
    for (const compresses of [false, true]) {
      await relay.start();
      const memory = await measureMemory(relay, compresses);
      await settle(relay);
      const cells = [TRANSPORT, compresses ? 'yes' : 'no', ...(await measureReading(relay, compresses)), memory];
      console.log(`| ${cells.join(' | ')} |`);
      await relay.stop();
    }
  } finally {
    await relay.stop();
    rmSync(folder, { recursive: true, force: true });
  }
}

program
  .name('npm run bench:compression --')
  .argument('<files...>', 'signed events, one a line, of which the newest 5,000 are read')
  .parse();
console.log('| transport | compressed | events | bytes for an event | CPU for an event, µs | KB for a connection |');
console.log('| --- | --- | --- | --- | --- | --- |');
for (const transport of ['uws', 'ws']) await measure(program.args, transport);
