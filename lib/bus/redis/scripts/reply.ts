export const POSTED = 1;
export const FULL = 0;

// Adds replies to a mailbox.
// KEYS: the mailbox's stream and bytes. ARGV: payload, most bytes, the address's life, then more fields for the entry.
// Returns POSTED, FULL, or -1 if the address has no mailbox here.
export const reply = `#!lua flags=allow-oom
local held = tonumber(redis.call('GET', KEYS[2]))
if not held then return -1 end
if held > 0 and held + #ARGV[1] > tonumber(ARGV[2]) then return ${FULL} end
redis.call('XADD', KEYS[1], '*', 'payload', ARGV[1], unpack(ARGV, 4))
redis.call('PEXPIRE', KEYS[1], ARGV[3], 'NX')
redis.call('INCRBY', KEYS[2], #ARGV[1])
return ${POSTED}
`;
