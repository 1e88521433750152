import { expect, onTestFinished, test } from 'vitest';
import { ThreadBus, ThreadHub } from '../../../lib/bus/threads/index.ts';
import { Debts } from '../../../services/gateway/debts.ts';
import { configFor, joinRedis } from '../../lib/bus/support.ts';
import { eventually, isAvailable } from '../../support/relay.ts';

const twoBuses = {
  embedded() {
    const hub = new ThreadHub({ maxDepth: 1000 });
    const buses = ['one', 'other'].map((name) => new ThreadBus(hub.join(name)));
    onTestFinished(() => Promise.all(buses.map((bus) => bus.close())));
    return buses;
  },
  cluster() {
    const config = configFor(process.env.TEST_REDIS_URL);
    return Promise.all([joinRedis(config), joinRedis(config)]);
  },
};

for (const [target, open] of Object.entries(twoBuses)) {
  test.skipIf(!isAvailable(target))(`reconnecting to another gateway does not clear a debt (${target})`, async () => {
    const [one, other] = (await open()).map((bus) => new Debts(bus));
    await Promise.all([one.listen(), other.listen()]);
    const connect = (network, age = 0) => ({ network, indebtedUntil: 0, openedAt: performance.now() - age });
    const debtor = connect('a');
    one.charge(debtor, 3000);
    expect(one.withInherited(connect('a'))).toBe(0);
    one.passOn(Object.assign(debtor, { closedAt: performance.now() }));
    await eventually(() => expect(other.withInherited(connect('a'))).toBeGreaterThan(0));
    expect([connect('b'), connect('a', 60_000)].map((bystander) => other.withInherited(bystander))).toEqual([0, 0]);
  });
}
