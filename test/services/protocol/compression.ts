import { once } from 'node:events';
import { request } from 'node:http';
import { constants, deflateRawSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { author, now, randomHex } from '../../support/events.ts';

const SAFARI = (version) => `Mozilla/5.0 (iPhone) AppleWebKit/605.1.15 Version/${version} Mobile/15E148 Safari/604.1`;
const AGREED = ['client_no_context_takeover', 'permessage-deflate', 'server_no_context_takeover'];

export function compression(relay) {
  const connect = (url) => relay().connect(url, { perMessageDeflate: { threshold: 0 } });

  test.each([
    ['permessage-deflate', '', AGREED],
    ['permessage-deflate; client_max_window_bits', SAFARI('17.1'), AGREED],
    ['permessage-deflate; server_max_window_bits=10, permessage-deflate; client_max_window_bits="9"', '', AGREED],
    ['permessage-deflate; server_max_window_bits=10', '', undefined],
    ['permessage-deflate; client_max_window_bits=99', '', undefined],
    ['x-webkit-deflate-frame', '', undefined],
    [';;=', '', undefined],
    ['permessage-deflate', SAFARI('15.2'), undefined],
  ])('the offer "%s" from "%s" opens a socket, with %j', async (offer, agent, expected) => {
    const headers = {
      Connection: 'Upgrade',
      Upgrade: 'websocket',
      'Sec-WebSocket-Version': '13',
      'Sec-WebSocket-Key': Buffer.alloc(16).toString('base64'),
      'Sec-WebSocket-Extensions': offer,
      'User-Agent': agent || 'test',
    };
    const [response, socket] = await once(request(relay().httpUrl, { headers }).end(), 'upgrade');
    socket.destroy();
    expect(response.headers['sec-websocket-extensions']?.split('; ').sort()).toEqual(expected);
  });

  test('events of every size arrive whole and in order, live and stored, in fewer bytes', async () => {
    const [writer, reader, key] = [await connect(relay().url), await connect(relay().otherUrl), author()];
    const sizes = [...Array.from({ length: 40 }, (_, index) => index * 7), 2000, 30_000, 30_001];
    const events = sizes.map((size, age) =>
      key.sign({ created_at: now() - 100 - 10 * age, content: `${randomHex(size)}${'é🐦 '.repeat(size)}` }),
    );
    await reader.subscribe('live', { authors: [key.pubkey] });
    await writer.store(...events);
    for (const event of events) expect((await reader.take(([, , found]) => found?.id === event.id))[2]).toEqual(event);
    const before = reader.socket._socket.bytesRead;
    expect(await reader.query({ authors: [key.pubkey] })).toEqual(events);
    expect(reader.socket._socket.bytesRead - before).toBeLessThan(Buffer.byteLength(JSON.stringify(events)) / 3);
  });

  test('thousands of compressed messages in one packet, and one in fragments, are all read', async () => {
    const client = await connect(relay().url);
    const frame = compressedFrame('["CLOSE","nothing"]');
    client.socket._socket.write(
      Buffer.concat([...Array(5000).fill(frame), compressedFrame('["REQ","last",{"ids":[]}]')]),
    );
    await client.next('EOSE', 'last');
    const event = author().sign();
    const text = JSON.stringify(['EVENT', event]);
    client.socket.send(text.slice(0, 100), { fin: false });
    client.socket.send(text.slice(100));
    expect(await client.next('OK')).toEqual(['OK', event.id, true, '']);
    expect(client.inbox).toEqual([]);
  });

  test('the size limit applies to what a message inflates to', async () => {
    const client = await connect(relay().url);
    const large = author().sign({ content: 'x'.repeat(600_000) });
    expect(await client.publish(large)).toEqual([false, expect.stringMatching(/^invalid: .*limit is 524288/)]);
    client.socket.send(' '.repeat(3 * 1024 * 1024));
    expect([1006, 1009]).toContain(await client.closed);
  });

  test('a frame that does not inflate ends only its own connection', async () => {
    const [client, other] = [await connect(relay().url), await connect(relay().url)];
    client.socket._socket.write(frameOf(Buffer.alloc(8, 0xff)));
    expect([1006, 1007]).toContain(await client.closed);
    await other.store(author().sign());
  });
}

/** A short text frame that is marked as compressed. Its mask of zeros changes nothing. */
const frameOf = (payload) => Buffer.concat([Buffer.from([0xc1, 0x80 | payload.length, 0, 0, 0, 0]), payload]);
const compressedFrame = (text) =>
  frameOf(deflateRawSync(text, { finishFlush: constants.Z_SYNC_FLUSH }).subarray(0, -4));
