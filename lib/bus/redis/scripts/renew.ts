import { logFunctions } from './log.ts';

// Keeps an address alive and drops the replies that it has read. On the log's partition it also trims the log.
// KEYS: the log's stream, sizes and totals, if they are here; the mailbox's stream and bytes.
// ARGV: the address's life, the id of the last reply read, bytes read since the last call; the log's three limits.
// Returns 1 if the address was still alive or else 0; the log's head; and the payload keys of the entries trimmed.
export const renew = `#!lua flags=allow-oom
${logFunctions}
local stream, bytes = KEYS[#KEYS - 1], KEYS[#KEYS]
local held = redis.call('GET', bytes)
redis.call('XTRIM', stream, 'MINID', ARGV[2])
redis.call('XDEL', stream, ARGV[2])
local unread = redis.call('XLEN', stream) > 0 and math.max(0, (held or 0) - ARGV[3]) or 0
redis.call('SET', bytes, unread, 'PX', ARGV[1])
redis.call('PEXPIRE', stream, ARGV[1])
if #KEYS == 2 then return {held and 1 or 0, '0', {}} end
local dropped = trimLog(ARGV[4], ARGV[5], ARGV[6])
return {held and 1 or 0, logHead(), dropped}
`;
