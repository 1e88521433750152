import { GROUP } from '../keys.ts';

// Adds one entry to a queue. Redis refuses it when out of memory, while the scripts that finish work still run.
// KEYS: the queue's stream and totals.
// ARGV: message count, payload, most messages, most bytes, and the messages and bytes in the other partitions.
// Returns 1, or 0 if the queue is full; and the messages and bytes in this partition.
export const send = `#!lua
local count, size = tonumber(ARGV[1]), #ARGV[2]
local messages, bytes = 0, 0
if redis.call('XLEN', KEYS[1]) > 0 then
  local held = redis.call('HMGET', KEYS[2], 'messages', 'bytes')
  messages, bytes = tonumber(held[1] or 0), tonumber(held[2] or 0)
elseif redis.call('EXISTS', KEYS[1]) == 0 then
  redis.call('XGROUP', 'CREATE', KEYS[1], '${GROUP}', 0, 'MKSTREAM')
end
local allMessages, allBytes = messages + ARGV[5], bytes + ARGV[6]
if allMessages > 0 and (allMessages + count > tonumber(ARGV[3]) or allBytes + size > tonumber(ARGV[4])) then
  return {0, messages, bytes}
end
redis.call('XADD', KEYS[1], '*', 'count', count, 'payload', ARGV[2])
redis.call('HSET', KEYS[2], 'messages', messages + count, 'bytes', bytes + size)
return {1, messages + count, bytes + size}
`;
