import { logFunctions } from './log.ts';

// Appends to the commit log at the next position, and trims it.
// KEYS: the log's stream, sizes and totals.
// ARGV: 'payload' and the payload, or 'key' and its key; the payload's size; most entries, most bytes, greatest age;
// and where the payload has a summary, its header's length.
// Returns the position, and the payload keys of the entries trimmed.
export const append = `#!lua flags=allow-oom
${logFunctions}
local position = string.format('%.0f', logHead() + 1)
redis.call('XADD', KEYS[1], position .. '-0', ARGV[1], ARGV[2], unpack(ARGV[7] and {'header', ARGV[7]} or {}))
redis.call('RPUSH', KEYS[2], string.format('%d %.0f', ARGV[3], now) .. (ARGV[1] == 'key' and ' ' .. ARGV[2] or ''))
redis.call('HSET', KEYS[3], 'head', position)
redis.call('HINCRBY', KEYS[3], 'bytes', ARGV[3])
return {position, trimLog(ARGV[4], ARGV[5], ARGV[6])}
`;
