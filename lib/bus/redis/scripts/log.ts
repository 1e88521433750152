// Functions for the scripts whose first three KEYS are the log's stream, sizes and totals.
export const logFunctions = `
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)

-- A new log starts at the time in microseconds, far past any log before it, so a wipe shows as a jump.
local function logHead()
  redis.call('HSETNX', KEYS[3], 'head', time[1] .. string.format('%06d', time[2]))
  return redis.call('HGET', KEYS[3], 'head')
end

-- The last entry always stays: it is how a follower that fell behind finds out.
-- Returns the payload keys of the entries that it dropped.
local function trimLog(maxEntries, maxBytes, maxAge)
  local entries = redis.call('LLEN', KEYS[2])
  local bytes = tonumber(redis.call('HGET', KEYS[3], 'bytes') or 0)
  local kept, dropped = entries, {}
  while kept > 1 do
    local size, appendedAt, key = string.match(redis.call('LINDEX', KEYS[2], 0), '(%d+) (%d+) ?(.*)')
    if kept <= tonumber(maxEntries) and bytes <= tonumber(maxBytes) and now - appendedAt <= tonumber(maxAge) then
      break
    end
    redis.call('LPOP', KEYS[2])
    kept, bytes = kept - 1, bytes - size
    if key ~= '' then dropped[#dropped + 1] = key end
  end
  if kept < entries then
    redis.call('XTRIM', KEYS[1], 'MAXLEN', kept)
    redis.call('HSET', KEYS[3], 'bytes', bytes)
  end
  return dropped
end
`;
