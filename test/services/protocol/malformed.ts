import { expect, test } from 'vitest';
import { author } from '../../support/events.ts';

const event = author('malformed').sign({ created_at: 1000, content: '' });
const withField = (change) => JSON.stringify(['EVENT', { ...event, ...change }]);
const notice = (pattern) => ['NOTICE', expect.stringMatching(pattern)];
const refused = (pattern, id = event.id) => ['OK', id, false, expect.stringMatching(pattern)];
const closed = (pattern) => ['CLOSED', 's', expect.stringMatching(pattern)];
const nested = `${'['.repeat(100_000)}${']'.repeat(100_000)}`;

const CASES = [
  ['', notice(/^invalid: .*JSON/)],
  ['hello', notice(/^invalid: .*JSON/)],
  ['{}', notice(/^invalid: .*array/)],
  ['[]', notice(/^invalid: .*array/)],
  [nested, notice(/^invalid: .*array/)],
  ['["PUBLISH"]', notice(/^unsupported: .*PUBLISH/)],
  ['["constructor"]', notice(/^unsupported: .*constructor/)],
  ['["EVENT"]', notice(/^invalid: .*object/)],
  ['["EVENT",null]', notice(/^invalid: .*object/)],
  ['["EVENT",{', notice(/^invalid: .*JSON/)],
  [withField({}).slice(0, -5), refused(/^invalid: .*JSON/)],
  [withField({ id: 'short' }), refused(/^invalid: id/, 'short')],
  [withField({ id: event.id.toUpperCase() }), refused(/^invalid: id/, event.id.toUpperCase())],
  [withField({ pubkey: '\u0161'.repeat(64) }), refused(/^invalid: pubkey/)],
  [withField({ pubkey: 7 }), refused(/^invalid: pubkey/)],
  [withField({ created_at: 1.5 }), refused(/^invalid: created_at/)],
  [withField({ created_at: -1 }), refused(/^invalid: created_at/)],
  [withField({ kind: 65536 }), refused(/^invalid: kind/)],
  [withField({ tags: [['e', null]] }), refused(/^invalid: tags/)],
  [withField({ tags: 'NESTED' }).replace('"NESTED"', nested), refused(/^invalid: tags/)],
  [withField({ content: undefined }), refused(/^invalid: content/)],
  [withField({ sig: 'zz' }), refused(/^invalid: sig/)],
  [withField({ content: 'é'.repeat(270_000) }), refused(/^invalid: .*limit is 524288/)],
  ['["REQ"]', notice(/^invalid: .*subscription id/)],
  ['["REQ",1,{}]', notice(/^invalid: .*subscription id/)],
  ['["CLOSE"]', notice(/^invalid: .*subscription id/)],
  ['["REQ","s"]', closed(/^invalid: .*filter/)],
  ['["REQ","s",{', closed(/^invalid: .*JSON/)],
  ['["REQ","s",[]]', closed(/^invalid: .*object/)],
  ['["REQ","s",{"ids":"abc"}]', closed(/^invalid: "ids"/)],
  ['["REQ","s",{"kinds":1}]', closed(/^invalid: "kinds"/)],
  [JSON.stringify(['REQ', 's', { '&t': [...'abcdefghijklmnopq'] }]), closed(/^invalid: .*16 tag.*& list/)],
  ['["REQ","s",{"#e":"x"}]', closed(/^invalid: "#e"/)],
  ['["REQ","s",{"limit":-1}]', closed(/^invalid: "limit"/)],
  ['["REQ","s",{"since":"today"}]', closed(/^invalid: "since"/)],
  ['["REQ","s",{"author":[]}]', closed(/^unsupported: .*author/)],
  [
    JSON.stringify(['REQ', 's', Object.fromEntries([...'abcdefghijklmnopq'].map((name) => [`#${name}`, ['x']]))]),
    closed(/^invalid: .*16 tag/),
  ],
  [`["REQ","s"${',{}'.repeat(33)}]`, closed(/^invalid: .*32/)],
  [`["COUNT","s",{"#t":["${'x'.repeat(530_000)}"]}]`, closed(/^invalid: .*limit is 524288/)],
];

export function malformed(relay) {
  test('each bad frame gets its cause, and the socket lives on', async () => {
    const client = await relay().connect();
    for (const [frame, expected] of CASES) {
      client.socket.send(frame);
      expect(await client.take(() => true), frame.slice(0, 120)).toEqual(expected);
    }
    await client.store(author().sign());
  });

  test('whitespace, escapes and binary frames are read like any other', async () => {
    const client = await relay().connect();
    const spellings = [
      (json) => ` [\n "EVENT" ,\t${json} ] `,
      (json) => `["\\u0045VENT",${json}]`,
      (json) => Buffer.from(`["EVENT",${json}]`),
    ];
    for (const spell of spellings) {
      const note = author().sign();
      client.socket.send(spell(JSON.stringify(note, null, 2)));
      expect(await client.next('OK')).toEqual(['OK', note.id, true, '']);
    }
  });

  test('a refusal finds its verb and id however they are escaped', async () => {
    const client = await relay().connect();
    const [id, padding] = ['a'.repeat(64), 'x'.repeat(530_000)];
    const event = `{"\\u0069d":"\\u0061${id.slice(1)}","content":"${padding}"}`;
    client.socket.send(`["\\u0045VENT",${event}]`);
    expect(await client.next('OK', id)).toEqual(['OK', id, false, expect.stringMatching(/^invalid: .*limit/)]);
    client.socket.send(`["R\\u0045Q","s",{"#t":["${padding}"]}]`);
    expect((await client.next('CLOSED', 's'))[2]).toMatch(/^invalid: .*limit/);
  });

  test('a message of exactly the limit is accepted', async () => {
    const client = await relay().connect();
    const key = author();
    const overhead = JSON.stringify(['EVENT', key.sign({ kind: 4242, content: '' })]).length;
    expect(await client.publish(key.sign({ kind: 4242, content: 'x'.repeat(524_288 - overhead) }))).toEqual([true, '']);
  });

  test('a frame far over the limit ends the connection', async () => {
    const client = await relay().connect();
    client.socket.send('x'.repeat(3 * 1024 * 1024));
    expect([1006, 1009]).toContain(await client.closed);
  });
}
