export const POSTED = 1;
export const FULL = 0;

// Adds replies to a mailbox.
// KEYS: the mailbox's stream and bytes. ARGV: most bytes, the address's life, more fields for the entry, and the payload.
// Returns POSTED, FULL, or -1 if the address has no mailbox here.
export const reply = `#!lua flags=allow-oom
local payload = ARGV[#ARGV]
local held = tonumber(redis.call('GET', KEYS[2]))
if not held then return -1 end
if held > 0 and held + #payload > tonumber(ARGV[1]) then return ${FULL} end
redis.call('XADD', KEYS[1], '*', 'payload', payload, unpack(ARGV, 3, #ARGV - 1))
redis.call('PEXPIRE', KEYS[1], ARGV[2], 'NX')
redis.call('INCRBY', KEYS[2], #payload)
return ${POSTED}
`;
