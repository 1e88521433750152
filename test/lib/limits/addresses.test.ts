import { BlockList } from 'node:net';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { AddressSet, clientAddress, networkOf, normalizeRange } from '../../../lib/limits/addresses.ts';

it.each([
  ['192.0.2.1', '192.0.2.1'],
  [' 192.0.2.1/32 ', '192.0.2.1'],
  ['192.0.2.77/24', '192.0.2.0/24'],
  ['::ffff:192.0.2.1', '192.0.2.1'],
  ['::ffff:192.0.2.1/120', '192.0.2.0/24'],
  ['0.0.0.0/0', '0.0.0.0/0'],
  ['2001:0DB8:0:0::1', '2001:db8::1'],
  ['2001:db8::1/32', '2001:db8::/32'],
  ['fe80::1%eth0', 'fe80::1'],
  ...['', '10.1', '0x7f000001', '010.0.0.1', '10.0.0.0/33', '::/129', '10.0.0.0/', 'example.com'].map((text) => [
    text,
    undefined,
  ]),
])('spells %j as %j', (text, expected) => {
  expect(normalizeRange(text)).toBe(expected);
});

it('counts IPv6 by /64 and IPv4 by address', () => {
  expect(['2001:db8:0:1:a:b:c:d', '192.0.2.1', '::ffff:192.0.2.1'].map(networkOf)).toEqual([
    '2001:db8:0:1::/64',
    '192.0.2.1',
    '192.0.2.1',
  ]);
});

it.each([
  ['ipv4', fc.ipV4(), 32],
  [
    'ipv6',
    fc.array(fc.constantFrom('2001', '2003', 'a001'), { minLength: 8, maxLength: 8 }).map((parts) => parts.join(':')),
    128,
  ],
])("matches %s ranges as Node's BlockList does", (family, address, width) => {
  const ranges = fc.array(fc.tuple(address, fc.nat(width)), { maxLength: 5 });
  const agrees = fc.property(ranges, address, (subnets, candidate) => {
    const reference = new BlockList();
    for (const [network, length] of subnets) reference.addSubnet(network, length, family);
    const set = new AddressSet(subnets.map((subnet) => subnet.join('/')));
    expect(set.has(candidate)).toBe(reference.check(candidate, family));
  });
  fc.assert(agrees, { seed: 1, numRuns: 200 });
});

it('keeps the address families apart', () => {
  expect([new AddressSet(['::/0']).has('192.0.2.1'), new AddressSet(['0.0.0.0/0']).has('2001:db8::1')]).toEqual([
    false,
    false,
  ]);
});

it.each([
  ['192.0.2.1', '203.0.113.1', '192.0.2.1'],
  ['10.0.0.1', undefined, '10.0.0.1'],
  ['10.0.0.1', '203.0.113.1', '203.0.113.1'],
  ['10.0.0.1', '198.51.100.1, 203.0.113.1,10.0.0.2', '203.0.113.1'],
  ['10.0.0.1', '10.0.0.3, 203.0.113.1', '203.0.113.1'],
  ['10.0.0.1', '203.0.113.1:4711', '203.0.113.1'],
  ['10.0.0.1', '[2001:DB8::1]:4711', '2001:db8::1'],
  ['10.0.0.1', '::ffff:203.0.113.1', '203.0.113.1'],
  ['10.0.0.1', '203.0.113.1, unknown', '10.0.0.1'],
])('takes peer %s with X-Forwarded-For %j for %s', (peer, header, expected) => {
  expect(clientAddress(peer, header, new AddressSet(['10.0.0.0/8']))).toBe(expected);
});
