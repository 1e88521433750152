import { npubEncode } from 'nostr-tools/nip19';
import { expect, it } from 'vitest';
import { author } from '../../support/events.ts';
import { eventually } from '../../support/relay.ts';
import { connectFrom, manage, someAddress } from '../access/support.ts';

/** Goes first on a relay that has an admin and trusts 127.0.0.1, so that its own clients are the busiest. */
export function statusSuite(relay, target) {
  it('status names the busiest address and key, each sort of refusal, and likely mistakes', async () => {
    const [address, blocked, user] = [someAddress(), someAddress(), author()];
    const clients = [await connectFrom(relay(), address), await connectFrom(relay(), address, relay().otherUrl)];
    for (const client of clients) await client.store(user.sign(), user.sign());
    const [client] = clients;
    await client.publish({ ...user.sign(), sig: user.sign().sig });
    await client.subscribe('private', { kinds: [4] });
    client.send('AUTH', user.sign({ kind: 22242 }));
    await client.next('OK');
    await manage(relay(), 'blockip', blocked);
    await eventually(() => expect(connectFrom(relay(), blocked)).rejects.toThrow('403'));
    await manage(relay(), 'unblockip', blocked);
    await relay().connect(relay().url, { headers: { 'X-Real-IP': someAddress() } });

    const [json, text] = await Promise.all([relay().run(['status', '--format', 'json']), relay().run(['status'])]);
    const status = JSON.parse(json.stdout);
    expect([json.code, status.mode, status.problems]).toEqual([0, target, []]);
    expect(status.addresses).toEqual([{ address, messages: expect.any(Number) }]);
    expect(status.keys).toMatchObject([{ pubkey: user.pubkey }]);
    expect(status.eventsPerSecond).toBeGreaterThan(0);
    for (const reason of [/^invalid: the signature/, /^auth-required:/, /^AUTH: /, /^connection: blocked:/]) {
      expect(status.refusals).toContainEqual({ reason: expect.stringMatching(reason), count: 1 });
    }
    for (const warning of [/^RELAY_URL is not set/, /ignoring the header x-real-ip/]) {
      expect(status.warnings).toContainEqual(expect.stringMatching(warning));
    }
    expect(text.stdout).toMatch(new RegExp(`is healthy.*Events by key\\n +\\d  ${npubEncode(user.pubkey)}`, 's'));
  });
}
