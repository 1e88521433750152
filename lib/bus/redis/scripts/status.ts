// Reports on the queues. It is not flagged as read-only, so that it fails wherever a send would: on a replica, or
// out of memory.
// KEYS: the stream and totals of each queue. Returns {messages, bytes, milliseconds that the oldest has waited} for each.
export const status = `#!lua
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local queues = {}
for i = 1, #KEYS, 2 do
  local oldest = redis.call('XRANGE', KEYS[i], '-', '+', 'COUNT', 1)[1]
  local held = redis.call('HMGET', KEYS[i + 1], 'messages', 'bytes')
  local age = oldest and math.max(0, now - string.match(oldest[1], '%d+'))
  queues[#queues + 1] = oldest and {tonumber(held[1] or 0), tonumber(held[2] or 0), age} or {0, 0, 0}
end
return queues
`;
