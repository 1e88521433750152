import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { author, now } from '../support/events.ts';
import { pathOf } from './support.ts';

function step({ dir }, steps) {
  writeFileSync(join(dir, 'steps.new'), JSON.stringify(steps));
  renameSync(join(dir, 'steps.new'), join(dir, 'steps.json'));
}

export function steppableClock(relay) {
  step(relay, {});
  const preload = JSON.stringify(pathOf('test/support/stepped-clock.cjs'));
  return { NODE_OPTIONS: `--require ${preload}`, CLOCK_STEPS: join(relay.dir, 'steps.json') };
}

export function clockSteps(relay, target) {
  const ofOneMachine = ['gateway', 'validator', 'storage'].flatMap((role) => [{ [role]: -120 }, { [role]: 120 }]);
  const cases = [{ all: -120 }, { all: 120 }, ...(target === 'cluster' ? ofOneMachine : [])];
  it.each(cases)('goes on serving when the clock is stepped by %o seconds, and back', async (steps) => {
    onTestFinished(() => step(relay(), {}));
    const from = { localAddress: `127.0.2.${cases.indexOf(steps) + 1}` };
    const [key, writer, reader] = [
      author(),
      await relay().connect(relay().url, from),
      await relay().connect(relay().otherUrl, from),
    ];
    await writer.store(key.sign({ content: 'before' }));
    expect((await reader.subscribe('live', { authors: [key.pubkey] })).events).toHaveLength(1);

    for (const current of [steps, {}]) {
      step(relay(), current);
      const event = key.sign({ content: JSON.stringify(current) });
      expect(await writer.publish(event)).toEqual([true, '']);
      expect(await reader.take(([, id]) => id === 'live')).toEqual(['EVENT', 'live', event]);
      const newcomer = await relay().connect(relay().url, from);
      for (const client of [writer, reader, newcomer]) expect(await client.query({ ids: [event.id] })).toEqual([event]);
      newcomer.close();
      expect((await fetch(`${relay().httpUrl}/health`)).status).toBe(200);
    }
  });

  it("judges an event's date by the stepped clock", async () => {
    onTestFinished(() => step(relay(), {}));
    const [client, event] = [await relay().connect(), author().sign({ created_at: now() + 840 })];
    step(relay(), { all: -120 });
    expect(await client.publish(event)).toEqual([false, expect.stringMatching(/^invalid:/)]);
    step(relay(), {});
    expect(await client.publish(event)).toEqual([true, '']);
  });
}
