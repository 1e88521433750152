import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { expect, test } from 'vitest';
import { isPrivateAddress, publicLookup, refusePrivateHost } from '../../../lib/client/private-address.ts';

test.each(
  `127.0.0.1 0.0.0.0 10.1.2.3 172.31.0.1 192.168.1.1 169.254.0.9 100.64.0.1 198.18.0.1 224.0.0.1 255.255.255.255
  :: ::1 [::1] fe80::1 fe80::1%eth0 fd00::1 fec0::1 ff02::1 ::ffff:10.0.0.1 ::10.0.0.1 64:ff9b::a00:1 2002:a00:1::
  example.com 0x7f.1`.split(/\s+/),
)('%s is not public', (address) => expect(isPrivateAddress(address)).toBe(true));

test.each(['93.184.216.34', '172.32.0.1', '2606:2800:220:1::1', '[2a00:1450::1]', '64:ff9b::5db8:d822'])(
  '%s is public',
  (address) => expect(isPrivateAddress(address)).toBe(false),
);

test('a URL is judged by the address that it spells', () => {
  for (const host of ['127.0.0.1', '2130706433', '0x7f.1', '[::1]', '[::ffff:127.0.0.1]']) {
    expect(() => refusePrivateHost(`wss://${host}/`)).toThrow('is not a public address');
  }
  expect(() => refusePrivateHost('wss://relay.example.com')).not.toThrow();
});

test.each([true, false])('a name that leads to loopback is refused (autoSelectFamily %s)', async (autoSelectFamily) => {
  const server = createServer((socket) => socket.destroy()).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const socket = connect({ host: 'localhost', port: server.address().port, lookup: publicLookup, autoSelectFamily });
  await expect(once(socket, 'connect')).rejects.toMatchObject({ code: 'EPRIVATEADDRESS' });
  server.close();
});
