import { expect, it } from 'vitest';
import { clientAddressFinder } from '../../../features/access/gateway/client-address.ts';
import { parseConfig } from '../../../scripts/config.ts';

const [PROXY, STRANGER, CLIENT, CLAIMED] = ['10.0.0.1', '192.0.2.9', '198.51.100.7', '203.0.113.5'];

it.each([
  ['', PROXY, {}, PROXY],
  ['', PROXY, { 'x-forwarded-for': `${CLAIMED}, ${CLIENT}`, 'x-real-ip': CLIENT }, CLIENT],
  ['', PROXY, { 'x-forwarded-for': `${CLIENT}, 10.0.0.2`, 'x-real-ip': '10.0.0.2' }, CLIENT],
  ['', PROXY, { 'x-real-ip': CLIENT }, PROXY, /x-real-ip.*set CLIENT_IP_HEADER/],
  [
    '',
    PROXY,
    { 'x-forwarded-for': STRANGER, 'cf-connecting-ip': CLIENT },
    STRANGER,
    /cf-connecting-ip.*CLIENT_IP_HEADER/,
  ],
  ['', STRANGER, { 'x-real-ip': CLAIMED }, STRANGER, /x-real-ip.*set TRUSTED_PROXIES/],
  ['X-Real-IP', PROXY, { 'x-real-ip': CLIENT, 'x-forwarded-for': CLAIMED }, CLIENT],
  ['X-Real-IP', PROXY, { 'x-real-ip': `${CLAIMED}, ${CLIENT}` }, CLIENT],
  ['X-Real-IP', PROXY, { 'x-forwarded-for': CLAIMED }, PROXY, /x-forwarded-for.*set CLIENT_IP_HEADER/],
  ['X-Real-IP', PROXY, { 'x-real-ip': 'unix:' }, PROXY, /x-real-ip.*no address/],
  ['X-Client', STRANGER, { 'x-client': CLAIMED }, STRANGER, /x-client.*set TRUSTED_PROXIES/],
  ['CF-Connecting-IP', PROXY, { 'cf-connecting-ip': '2001:DB8::0:1' }, '2001:db8::1'],
  [
    'Forwarded',
    PROXY,
    { forwarded: `for=${CLAIMED}, proto=https;For="[2001:db8::1]:4711", for=10.0.0.2;by=x` },
    '2001:db8::1',
  ],
  ['Forwarded', PROXY, { forwarded: `for=${CLAIMED}, for=unknown` }, PROXY],
])('with CLIENT_IP_HEADER=%s, %s and %j come to %s', (CLIENT_IP_HEADER, ip, headers, expected, warning) => {
  const warnings = [];
  const config = parseConfig({ TRUSTED_PROXIES: '10.0.0.0/8', CLIENT_IP_HEADER });
  const find = clientAddressFinder({ config, log: { warn: (_, message) => warnings.push(message) } });
  expect([find({ ip, headers }), find({ ip, headers })]).toEqual([expected, expected]);
  expect(warnings).toEqual(warning ? [expect.stringMatching(warning)] : []);
});
