import NDK, { NDKEvent, NDKPrivateKeySigner } from '@nostr-dev-kit/ndk';
import { NRelay1 } from '@nostrify/nostrify';
import { NostrFetcher } from 'nostr-fetch';
import { Relay, useWebSocketImplementation } from 'nostr-tools/relay';
import { beforeAll, expect, test } from 'vitest';
import { WebSocket } from 'ws';
import { author, idsOf, now } from '../../support/events.ts';
import { rustNostr, testWithRustNostr } from '../../support/rust-nostr.ts';

export function clients(relay) {
  beforeAll(() => {
    globalThis.WebSocket ??= WebSocket;
    useWebSocketImplementation(WebSocket);
  });

  test('nostr-tools publishes, counts and subscribes', async () => {
    const [writer, reader] = await Promise.all([Relay.connect(relay().url), Relay.connect(relay().otherUrl)]);
    const event = author().sign();
    await writer.publish(event);
    expect(await reader.count([{ authors: [event.pubkey] }], {})).toBe(1);
    const found = await new Promise((onevent) => reader.subscribe([{ ids: [event.id] }], { onevent }));
    expect(found).toMatchObject(event);
    await expect(writer.publish({ ...event, content: 'forged' })).rejects.toThrow(/^invalid:/);
    writer.close();
    reader.close();
  });

  test('NDK signs, publishes and fetches', async () => {
    const open = async (url) => {
      const ndk = new NDK({
        explicitRelayUrls: [url],
        signer: NDKPrivateKeySigner.generate(),
        enableOutboxModel: false,
        outboxRelayUrls: [url],
        autoConnectUserRelays: false,
      });
      await ndk.connect(10_000);
      return ndk;
    };
    const [writer, reader] = [await open(relay().url), await open(relay().otherUrl)];
    const event = new NDKEvent(writer, { kind: 1, content: 'from NDK' });
    expect((await event.publish(undefined, 20_000)).size).toBe(1);
    expect([...(await reader.fetchEvents({ authors: [event.pubkey] }))].map(({ content }) => content)).toEqual([
      'from NDK',
    ]);
    for (const ndk of [writer, reader]) for (const connection of ndk.pool.relays.values()) connection.disconnect();
  });

  test('Nostrify publishes, queries and counts', async () => {
    const [writer, reader] = [new NRelay1(relay().url), new NRelay1(relay().otherUrl)];
    const event = author().sign();
    await writer.event(event);
    expect(await reader.query([{ authors: [event.pubkey] }])).toMatchObject([event]);
    expect(await reader.count([{ authors: [event.pubkey] }])).toMatchObject({ count: 1 });
    await Promise.all([writer.close(), reader.close()]);
  });

  testWithRustNostr('rust-nostr publishes, authenticates and fetches', async () => {
    const user = author();
    const message = author().sign({ kind: 4, tags: [['p', user.pubkey]] });
    const found = await rustNostr(
      `
      await (await connect(given['url'])).send_event(event_of(given['message']), ok_timeout=PATIENCE)
      return await fetch(await connect(given['otherUrl'], given['secret']), {'kinds': [4], '#p': [given['pubkey']]})`,
      {
        url: relay().url,
        otherUrl: relay().otherUrl,
        pubkey: user.pubkey,
        secret: user.secret.toString('hex'),
        message,
      },
    );
    expect(found).toEqual([message]);
  });

  test('nostr-fetch pages through a history', async () => {
    const key = author();
    const events = Array.from({ length: 35 }, (_, index) => key.sign({ created_at: now() - 10_000 - index * 10 }));
    await (await relay().connect()).store(...events);
    const fetcher = NostrFetcher.init({ webSocketConstructor: WebSocket, minLogLevel: 'none' });
    const found = await fetcher.fetchAllEvents(
      [relay().otherUrl],
      { authors: [key.pubkey] },
      {},
      { limitPerReq: 10, abortSubBeforeEoseTimeoutMs: 600_000, sort: true },
    );
    fetcher.shutdown();
    expect(idsOf(found)).toEqual(idsOf(events));
  });
}
