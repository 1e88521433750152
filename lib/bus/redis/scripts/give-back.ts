import { GROUP } from '../keys.ts';

// Moves an entry that no handler has seen to the end of its queue. That wakes a waiting consumer, and does not
// count as a delivery.
// KEYS: the queue's stream. ARGV: the entry's id.
export const giveBack = `#!lua flags=allow-oom
local entry = redis.call('XRANGE', KEYS[1], ARGV[1], ARGV[1])[1]
local pending = entry and redis.call('XPENDING', KEYS[1], '${GROUP}', ARGV[1], ARGV[1], 1)[1]
if not pending or pending[4] > 1 then return end
redis.call('XACK', KEYS[1], '${GROUP}', ARGV[1])
redis.call('XDEL', KEYS[1], ARGV[1])
redis.call('XADD', KEYS[1], '*', unpack(entry[2]))
`;
