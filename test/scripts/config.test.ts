import { readFileSync } from 'node:fs';
import { parse } from 'dotenv';
import { npubEncode, nsecEncode } from 'nostr-tools/nip19';
import { expect, test } from 'vitest';
import { decodeText } from '../../lib/text-file.ts';
import { parseConfig } from '../../scripts/config.ts';
import { generatedFiles } from '../../tools/reference.ts';
import { author } from '../support/events.ts';

test('the generated files are current (run `npm run generate`)', () => {
  for (const [path, text] of Object.entries(generatedFiles())) expect(readFileSync(path, 'utf8')).toBe(text);
});

test('.env.example, uncommented, gives the defaults', () => {
  const uncommented = parse(generatedFiles()['.env.example'].replace(/^#(?=[A-Z_]+=)/gm, ''));
  expect(uncommented.PORT).toBe('8000');
  expect(parseConfig(uncommented)).toEqual(parseConfig({}));
});

test('cluster mode needs both URLs', () => {
  const urls = { REDIS_URL: 'rediss://:secret@redis:6380/2', OPENSEARCH_URL: 'https://a:9200, https://b:9200' };
  expect(parseConfig({}).mode).toBe('embedded');
  expect(parseConfig(urls)).toMatchObject({ mode: 'cluster', OPENSEARCH_URL: ['https://a:9200', 'https://b:9200'] });
  expect(() => parseConfig({ ...urls, REDIS_URL: ' ' })).toThrow('OPENSEARCH_URL is set but REDIS_URL is not');
});

test('every bad value is named', () => {
  const attempt = () =>
    parseConfig({ PORT: '80.5', LOG_LEVEL: 'loud', RELAY_URL: 'relay.example.com', MAX_LIMIT: '0' });
  expect(attempt).toThrow(
    /^PORT: expected an integer.*\nLOG_LEVEL: expected one of.*\nRELAY_URL: expected a URL.*\nMAX_LIMIT:/,
  );
});

test('a secret is not quoted, even from the wrong variable', () => {
  const nsec = nsecEncode(author().secret);
  const attempt = () => parseConfig({ RELAY_PUBKEY: nsec, REDIS_URL: 'hunter2', RELAY_URL: 'redis://:hunter2@host' });
  expect(attempt).toThrow('RELAY_PUBKEY: expected a public key');
  expect(attempt).not.toThrow(/nsec1|hunter2/);
});

test('a key may be an npub or upper-case hex', () => {
  const { pubkey } = author();
  for (const form of [npubEncode(pubkey), pubkey.toUpperCase()])
    expect(parseConfig({ RELAY_PUBKEY: form }).RELAY_PUBKEY).toBe(pubkey);
});

test('files are read in UTF-8 or UTF-16, and a legacy code page is refused with its line', () => {
  const text = 'A=1\nNAME=Café\n';
  for (const marked of [text, `\ufeff${text}`]) {
    for (const bytes of [
      Buffer.from(marked),
      Buffer.from(marked, 'utf16le'),
      Buffer.from(marked, 'utf16le').swap16(),
    ]) {
      expect(decodeText(bytes, '.env')).toBe(text);
    }
  }
  expect(() => decodeText(Buffer.from(text, 'latin1'), '.env')).toThrow('.env: line 2 is not valid UTF-8');
});
