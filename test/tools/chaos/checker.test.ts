// Small histories with known verdicts. `npm run chaos` also plants faults in each real history.
import { expect, test } from 'vitest';
import { check } from '../../../tools/chaos/checker.ts';
import { History } from '../../../tools/chaos/history.ts';
import { plantFaults } from '../../../tools/chaos/planted.ts';

const attempt = (sentAt, accepted = true, reason = '') => ({ sentAt, answeredAt: sentAt + 10, accepted, reason });
const write = (id, sentAt, fields = {}, attempts = [attempt(sentAt)]) => ({
  event: { id, pubkey: 'alice', kind: 1, created_at: 100, tags: [], ...fields },
  attempts,
});
const read = (sentAt, covers, found) => ({ sentAt, answeredAt: sentAt + 5, covers, found });
const subscription = (fields) => ({
  sentAt: 0,
  answeredAt: 5,
  since: 0,
  eose: 'finish',
  stored: [],
  live: [],
  ...fields,
});

function historyOf({ writes, reads = [], subscriptions = [], strays = [] }) {
  const byId = new Map(writes.map((each) => [each.event.id, each]));
  return Object.assign(new History(), { writes: byId, reads, subscriptions, strays, endedAt: 100_000 });
}

const note = write('note', 1000);
const deletion = write('deletion', 2000, { kind: 5, tags: [['e', 'note']] });
const later = write('later', 3000);
const version = (id, sentAt, created_at) => write(id, sentAt, { kind: 30023, created_at, tags: [['d', 'x']] });
const retried = write('retried', 1000, {}, [attempt(1000, false, 'error: no'), attempt(1100, true, 'duplicate: yes')]);

test.each([
  ['an acknowledged event that is not found', { writes: [note], reads: [read(1011, ['note'], [])] }, 'lost'],
  ['a read that began before the OK', { writes: [note], reads: [read(1005, ['note'], [])] }],
  ['a deleted event that is not found', { writes: [note, deletion], reads: [read(2002, ['note'], [])] }],
  ['a deleted event that is found', { writes: [note, deletion], reads: [read(2011, [], ['note'])] }, 'resurrected'],
  [
    "an event that a stranger's deletion removed",
    { writes: [note, write('d', 2000, { ...deletion.event, pubkey: 'bob' })], reads: [read(3000, ['note'], [])] },
    'lost',
  ],
  ['an event accepted after its deletion', { writes: [deletion, write('note', 3000)] }, 'resurrected'],
  [
    'an older version that is served',
    { writes: [version('a', 1000, 1), version('b', 2000, 2)], reads: [read(3000, ['a', 'b'], ['a', 'b'])] },
    'resurrected',
  ],
  [
    'a tie that the higher id won',
    { writes: [version('b', 1000, 1), version('a', 2000, 1)], reads: [read(3000, ['a', 'b'], [])] },
    'lost',
  ],
  [
    'a version that outlives an older deletion of its address',
    {
      writes: [write('d', 500, { kind: 5, tags: [['a', '30023:alice:x']] }), version('a', 1000, 101)],
      reads: [read(3000, ['a'], ['a'])],
    },
  ],
  ['an event that an open subscription missed', { writes: [note], subscriptions: [subscription({})] }, 'gap'],
  ['a miss that CLOSED followed', { writes: [note, later], subscriptions: [subscription({ endedAt: 1500 })] }],
  [
    'a miss that a much later CLOSED does not excuse',
    { writes: [note, later], subscriptions: [subscription({ live: ['later'], endedAt: 9000 })] },
    'gap',
  ],
  [
    'a miss in doubt that CLOSED followed in time',
    { writes: [retried, later], subscriptions: [subscription({ live: ['later'], endedAt: 9000 })] },
  ],
  [
    'a stored result with a hole',
    { writes: [note], subscriptions: [subscription({ sentAt: 2000, answeredAt: 2005, endedAt: 2010 })] },
    'gap',
  ],
  ["another author's event that is missed", { writes: [note], subscriptions: [subscription({ authors: ['bob'] })] }],
  [
    'an event both stored and live',
    { writes: [note], subscriptions: [subscription({ stored: ['note'], live: ['note'] })] },
    'repeat',
  ],
  ['an EVENT with no OK', { writes: [write('note', 0, {}, [{ sentAt: 0 }])] }, 'unanswered'],
  ['an EVENT whose socket closed soon', { writes: [write('note', 0, {}, [{ sentAt: 0, droppedAt: 900 }])] }],
  ['a REQ with no answer', { writes: [], reads: [{ sentAt: 0, covers: [] }] }, 'unanswered'],
  ['a refusal with no ground', { writes: [write('note', 0, {}, [attempt(0, false, 'blocked: x')])] }, 'wrong answer'],
  ['a second OK', { writes: [], strays: ['["OK"]'] }, 'wrong answer'],
])('%s', (_, parts, kind) => {
  expect(check(historyOf(parts)).map((violation) => violation.kind)).toEqual(kind ? [kind] : []);
});

test('planted faults are caught in a clean history, and cannot be in an empty one', () => {
  const writes = [note, deletion, later, write('last', 5000)];
  const ids = writes.map(({ event }) => event.id);
  const history = historyOf({
    writes,
    reads: [read(9000, ids, ids.slice(1))],
    subscriptions: [subscription({ live: ids })],
  });
  expect([check(history), plantFaults(history)]).toEqual([[], []]);
  expect(plantFaults(historyOf({ writes: [] }))).toEqual(['lost', 'resurrected', 'gap', 'repeat']);
});
