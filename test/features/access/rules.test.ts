import { expect, onTestFinished, test, vi } from 'vitest';
import { Rules } from '../../../features/access/rules.ts';
import { checkBan } from '../../../features/access/validator/write-rules.ts';
import { parseConfig } from '../../../scripts/config.ts';
import { author, now } from '../../support/events.ts';

test("a ban ends on its second, without waiting for each worker's own sweep", () => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const [rules, event] = [new Rules(parseConfig({})), author().sign()];
  rules.apply([{ table: 'bannedPubkeys', key: event.pubkey, value: { reason: '', until: now() + 2 } }]);
  expect(checkBan(event, { address: '192.0.2.1', keys: [] }, rules)).toMatch(/^blocked: .*until/);
  vi.advanceTimersByTime(2000);
  expect(checkBan(event, { address: '192.0.2.1', keys: [] }, rules)).toBeUndefined();
});
