import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { afterAll, describe, expect, test } from 'vitest';
import { EntrySplitter } from '../../../lib/cli/entry-splitter.ts';
import { readEvents } from '../../../lib/cli/event-file.ts';
import { author } from '../../support/events.ts';

const dir = mkdtempSync(join(tmpdir(), 'rookery-test-'));
afterAll(() => rmSync(dir, { recursive: true }));

const events = ['plain', 'é 🐦 \u2028', '}{"]\\', '["EVENT",\n{'].map((content) =>
  author('files').sign({ content, tags: [['t', content]] }),
);
const lines = events.map((event) => JSON.stringify(event));
const jsonl = `${lines.join('\n')}\n`;
const utf16 = (text) => Buffer.from(text, 'utf16le');

async function read(content, options) {
  const path = join(dir, 'events');
  writeFileSync(path, content);
  const entries = [];
  for await (const entry of readEvents(path, options)) entries.push(entry);
  return entries;
}

describe('event files', () => {
  test.each(
    Object.entries({
      JSONL: jsonl,
      'no last line break': jsonl.trimEnd(),
      'CRLF and blank lines': `\r\n${lines.join('\r\n \t\r\n')}\r\n\r\n`,
      'files with byte-order marks, joined': lines.map((line) => `\ufeff${line}`).join(''),
      'UTF-16LE': utf16(`\ufeff${jsonl}`),
      'UTF-16LE without a mark': utf16(jsonl),
      'UTF-16BE': utf16(`\ufeff${jsonl}`).swap16(),
      gzip: gzipSync(jsonl),
      'gzip files, joined': Buffer.concat(lines.map((line) => gzipSync(`${line}\n`))),
      'gzip of UTF-16': gzipSync(utf16(`\ufeff${jsonl}`)),
      'an array': JSON.stringify(events),
      'an indented array': JSON.stringify(events, null, 2),
      'an array with an event to a line': `[\n${lines.join(',\n')}\n]\n`,
      'indented objects': events.map((event) => JSON.stringify(event, null, 2)).join('\n'),
      "a client's messages": lines.map((line) => `["EVENT",${line}]`).join('\n'),
      "a relay's messages": lines.map((line) => `[ "EVENT", "sub", ${line} ]`).join('\n'),
      'an array of messages': JSON.stringify(events.map((event) => ['EVENT', event])),
      "strfry's --fried": events.map((event) => JSON.stringify({ ...event, fried: '00' })).join('\n'),
    }),
  )('reads %s', async (_name, content) => {
    expect((await read(content)).map((entry) => entry.event ?? entry)).toEqual(events);
  });

  test('names the line and cause of each bad entry, and loses no other', async () => {
    const bad = [
      [lines[0].slice(0, 40), /cut short/],
      ['{"tags":[', /cut short/],
      ['hello', /expected an event/],
      ['["EOSE","sub"]', /expected an event/],
      ['{"id":1}', /id must be/],
      ['{id}', /not valid JSON/],
      ['{"content":"caf\xe9"}', /not valid UTF-8/],
      [`{"content":"${'x'.repeat(200_000)}"}`, /over 1000 bytes/],
    ];
    const content = Buffer.from(bad.map(([line]) => `${line}\n${lines[0]}\n`).join(''), 'latin1');
    expect(await read(content, { maxBytes: 1000 })).toEqual(
      bad.flatMap(([, cause], index) => [
        { line: 2 * index + 1, problem: expect.stringMatching(cause) },
        { line: 2 * index + 2, event: events[0] },
      ]),
    );
  });

  test.each([
    ['an event to a line', `[\n  ${lines[0]},\n  {"tags":[\n  ${lines.slice(2).join(',\n  ')}\n]`],
    ['a field to a line', JSON.stringify(events, null, 2).replace(`"${events[1].sig}"\n  }`, '""')],
  ])('a damaged entry in an indented array with %s takes no other with it', async (_, content) => {
    const entries = (await read(content)).map(({ event, problem }) => event ?? problem);
    expect(entries).toEqual(events.with(1, 'the JSON is cut short'));
  });

  test.each(['\r', '\r\n'])('counts lines that end in %j', async (end) => {
    expect((await read([lines[0], '', 'junk', lines[1]].join(end))).map(({ line }) => line)).toEqual([1, 3, 4]);
  });

  test('a file that was cut short says so', async () => {
    expect((await read(`[${lines[0]},`)).at(-1).problem).toMatch(/ends inside a JSON array/);
    expect((await read(gzipSync(jsonl).subarray(0, -20))).at(-1).problem).toMatch(/gzip data is damaged/);
  });

  test('an empty file has no entries, and an unreadable one is refused by name', async () => {
    expect(await read('')).toEqual([]);
    expect(await read('[]')).toEqual([]);
    await expect(read(Buffer.from('28b52ffd00', 'hex'))).rejects.toThrow(/zstd -dc/);
    await expect(readEvents(join(dir, 'absent')).next()).rejects.toThrow(/absent: no such file/);
  });

  test('where the chunks fall changes nothing', () => {
    const bytes = Buffer.from(`${jsonl}junk\r\n["EVENT",\n["EVENT",${lines[2]}]\n${JSON.stringify(events, null, 1)}`);
    const split = (size) => {
      const splitter = new EntrySplitter(10_000);
      const entries = [];
      for (let at = 0; at < bytes.length; at += size) entries.push(...splitter.push(bytes.subarray(at, at + size)));
      return [...entries, ...splitter.end()];
    };
    const whole = split(bytes.length);
    expect(whole).toHaveLength(11);
    fc.assert(
      fc.property(fc.integer({ min: 1, max: 300 }), (size) => {
        expect(split(size)).toEqual(whole);
      }),
      { seed: 8, examples: [[1]] },
    );
  });
});
