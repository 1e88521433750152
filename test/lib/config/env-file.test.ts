import { readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { expect, test } from 'vitest';
import { namesIn } from '../../../lib/config/config.ts';
import { parseEnvFile } from '../../../lib/config/env-file.ts';
import { parseConfig, sections } from '../../../scripts/config.ts';

const read = (text) => parseEnvFile(text, namesIn(sections));

test.each(['members_only=both', 'Members_Only = Both', 'export members_only="both" # closed', 'MEMBERS_ONLY: both'])(
  '%s takes effect',
  (line) => {
    const { values, warnings } = read(`# A relay\r\n\r\n${line}\r\n`);
    expect([parseConfig(values).MEMBERS_ONLY, warnings]).toEqual(['both', []]);
  },
);

test.each([
  ['MEMBER_ONLY=both', /MEMBER_ONLY is not a setting.* Did you mean MEMBERS_ONLY\?/],
  ['members-only=both', /Did you mean MEMBERS_ONLY\?/],
  ['AUTH_REQUIRED both', /not NAME=value. Did you mean AUTH_REQUIRED=…\?/],
  ['set AUTH_REQUIRED=both', /Did you mean AUTH_REQUIRED=…\?/],
  ['nsec1secret', /this line is ignored, as it is not NAME=value.$/],
  ['RELAY_NAME=The #1 relay', /RELAY_NAME ends at the #/],
  ['OPENSEARCH_PASSWORD=secret#word', /OPENSEARCH_PASSWORD ends at the #/],
  ['port=2', /PORT is set on line 1 too/],
  ['RELAY_NAME="The\nMEMBERS_ONLY=both\nRELAY_CONTACT=me"', /quotes of RELAY_NAME go on to line 4/],
])('%j gets a warning, which shows no value', (line, pattern) => {
  const { warnings } = read(`PORT=1\n${line}\n`);
  expect(warnings).toEqual([expect.stringMatching(pattern)]);
  expect(warnings[0]).toMatch(/^.env: line 2: (?!.*secret)/);
});

test("other programs' variables, comments and the example get none", () => {
  const text = 'OPENAI_API_KEY=a#b\nPOST=1\nREDIS_PORT=1\nRELAY_NAME="The #1" # mine\nPEM="a\nb c\n"\nPORT=1 # one';
  expect(read(text).warnings).toEqual([]);
  expect(read(readFileSync('.env.example', 'utf8').replace(/^# ?([A-Z_]+=)/gm, '$1')).warnings).toEqual([]);
});

test('~ is the home folder in every path', () => {
  const names = namesIn(sections).filter((name) => /_(FILE|DIR)$/.test(name));
  const config = parseConfig(Object.fromEntries(names.map((name) => [name, '~/a~'])));
  expect(new Set(names.map((name) => config[name]))).toEqual(new Set([`${homedir()}/a~`]));
});
