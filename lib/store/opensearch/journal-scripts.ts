// KEYS[1] is the journal's head, a hash. KEYS[2] is its stream, whose entries have the ids 1-0, 2-0 and so on.
//
//   epoch        changes whenever the journal may have lost something; positions mean nothing across epochs
//   last         the position of the newest entry
//   sealed       `last` as it was when the latest checkpoint began
//   fence        `sealed` as it was before that; a ticket from before the fence is stale
//   searchable   searches show every entry up to here; -1 until the epoch's first checkpoint ends
//   floor        readers need no entry up to here; `held` is the floor as it was at the time `held_at`, with the
//                weight `held_weight`, and the stream is trimmed to it a little later
//   weight       the size of all entries of the epoch; `settled` is the part of it that is searchable
//   deletions    how many entries brought tombstones for ids; `vanishes` likewise for keys
//   bypassed     the position of the last entry that left its slots out; an earlier ticket is stale, unless its
//                writer leaves them out too
//   spread       set once an entry has a payload key
//
// An entry has `slots` and `events`. On a Redis Cluster a large entry keeps both in a payload key instead: its `slots`
// is then '@', their length in bytes, a space and the key, and its `events` is '@'.

/** Entries under the floor are kept this long, and up to this weight, for the readers that keep a cache. */
const HOLD_MS = 2000;
const MAX_HELD_WEIGHT = 16_000_000;

export const HEAD_FIELDS = [
  'epoch',
  'last',
  'fence',
  'searchable',
  'floor',
  'weight',
  'settled',
  'deletions',
  'vanishes',
  'bypassed',
];

const HEAD = `
local function head()
  return redis.call('HMGET', KEYS[1], '${HEAD_FIELDS.join("', '")}')
end
`;

/** The payload keys of the entries up to an id. */
const PAYLOAD_KEYS = `
local function payloadKeys(last)
  local keys = {}
  if redis.call('HEXISTS', KEYS[1], 'spread') == 0 then return keys end
  for _, entry in ipairs(redis.call('XRANGE', KEYS[2], '-', last)) do
    keys[#keys + 1] = string.match(entry[2][2], '^@%d+ (.+)')
  end
  return keys
end
`;

/** Redis at its memory limit lets a script write on if its first write is one that frees memory. */
const EVEN_WHEN_FULL = `redis.call('HDEL', KEYS[1], '')`;

export const JOURNAL_SCRIPTS = {
  /**
   * In: the new epoch; the epoch to end, or '*' for any. A missing head is always made.
   * Out: the head, and the payload keys of the entries dropped.
   */
  begin: `${HEAD}${PAYLOAD_KEYS}
local epoch, dropped = redis.call('HGET', KEYS[1], 'epoch'), {}
if not epoch or epoch == ARGV[2] or ARGV[2] == '*' then
  dropped = payloadKeys('+')
  redis.call('DEL', KEYS[1], KEYS[2])
  redis.call('HSET', KEYS[1], 'epoch', ARGV[1], 'last', 0, 'sealed', 0, 'fence', 0, 'searchable', -1, 'floor', 0,
    'weight', 0, 'settled', 0, 'deletions', 0, 'vanishes', 0)
end
return {head(), dropped}`,

  /**
   * In: the ticket's epoch and position; the counts of deletions and vanishes to insist on, or ''; what to add to
   * those counts; the entry's weight, slots and events. Out: 1 if it was appended, and the head as it was before.
   */
  append: `${HEAD}
local before = head()
local bypasses = ARGV[8] == '[]'
if before[1] ~= ARGV[1] or (not bypasses and tonumber(ARGV[2]) < math.max(before[3], before[10] or 0))
  or (ARGV[3] ~= '' and ARGV[3] ~= before[8]) or (ARGV[4] ~= '' and ARGV[4] ~= before[9]) then
  return {0, before}
end
redis.call('XADD', KEYS[2], string.format('%d-0', before[2] + 1), 'slots', ARGV[8], 'events', ARGV[9])
if ARGV[9] == '@' then redis.call('HSET', KEYS[1], 'spread', 1) end
if bypasses then redis.call('HSET', KEYS[1], 'bypassed', before[2] + 1) end
redis.call('HINCRBY', KEYS[1], 'last', 1)
redis.call('HINCRBY', KEYS[1], 'deletions', ARGV[5])
redis.call('HINCRBY', KEYS[1], 'vanishes', ARGV[6])
redis.call('HINCRBY', KEYS[1], 'weight', ARGV[7])
return {1, before}`,

  /**
   * In: the reader's epoch and position, and 1 if it wants every change since then. Out: the head; the position
   * after which the entries start; 1 if they are every change; and each entry's slots and events. Unless they are
   * every change, the events of an entry that is searchable are left out.
   */
  read: `${HEAD}
local now = head()
local entries, after, complete = {}, 0, false
if now[1] then
  after = tonumber(now[5])
  if now[1] == ARGV[1] then
    local position = tonumber(ARGV[2])
    local next = string.format('%d-0', position + 1)
    complete = ARGV[3] == '1' and (position >= after or #redis.call('XRANGE', KEYS[2], next, next) > 0)
    after = complete and position or math.max(after, position)
  end
  for place, entry in ipairs(redis.call('XRANGE', KEYS[2], string.format('%d-0', after + 1), '+')) do
    entries[place] = {entry[2][2], (complete or after + place > tonumber(now[4])) and entry[2][4] or ''}
  end
end
return {now, after, complete and 1 or 0, entries}`,

  /** Begins a checkpoint. Out: the head. */
  seal: `${HEAD}
local marks = redis.call('HMGET', KEYS[1], 'sealed', 'last')
if marks[1] then
  ${EVEN_WHEN_FULL}
  redis.call('HSET', KEYS[1], 'fence', marks[1], 'sealed', marks[2])
end
return head()`,

  /**
   * Ends a checkpoint. In: the epoch, last position, fence and weight that `seal` gave.
   * Out: the payload keys of the entries trimmed.
   */
  settle: `${HEAD}${PAYLOAD_KEYS}
local now, dropped = head(), {}
if now[1] == ARGV[1] and tonumber(ARGV[2]) > tonumber(now[4]) then
  ${EVEN_WHEN_FULL}
  local time = redis.call('TIME')
  time = time[1] * 1000 + math.floor(time[2] / 1000)
  local held = redis.call('HMGET', KEYS[1], 'held', 'held_at', 'held_weight')
  if math.abs(time - (held[2] or 0)) >= ${HOLD_MS} or ARGV[4] - (held[3] or 0) > ${MAX_HELD_WEIGHT} then
    dropped = payloadKeys(string.format('%d-0', held[1] or 0))
    redis.call('XTRIM', KEYS[2], 'MINID', string.format('%d-0', (held[1] or 0) + 1))
    redis.call('HSET', KEYS[1], 'held', ARGV[3], 'held_at', string.format('%.0f', time), 'held_weight', ARGV[4])
  end
  redis.call('HSET', KEYS[1], 'searchable', ARGV[2], 'floor', ARGV[3], 'settled', ARGV[4])
end
return dropped`,
};
