import { expect, test } from 'vitest';
import { outcomeOf } from '../../../features/transfer/pump.ts';

test.each([
  ['blocked: this event was deleted', 'deleted'],
  ['deleted: user requested deletion', 'deleted'],
  ['invalid: superseded by a newer version of this event', 'superseded'],
  ['replaced: have newer event', 'superseded'],
  ['blocked: spam is deleted here', 'refused'],
  ['blocked: post a newer event', 'refused'],
])('the refusal "%s" counts as %s', (reason, outcome) => {
  expect(outcomeOf({ accepted: false, reason })).toBe(outcome);
});
