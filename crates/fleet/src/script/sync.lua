-- One member's exchange with one shard: a provider's pools, or all the budgets.
--
-- KEYS: the shard's header, its roster, its notes, then an account for each in the request.
-- ARGV[1] and the result are SyncRequest and SyncReply in the engine's fleet/wire.rs.

local NOTES_KEPT = 1000
-- How long to wait for members that are known to exist and have not come back.
local LONGEST_PAUSE = 15000000

local request = cmsgpack.unpack(ARGV[1])
local now = clock()
local shard_key, roster_key, notes_key = KEYS[1], KEYS[2], KEYS[3]

-- A missing header may be a new fleet or a Redis that lost its data, and a newcomer cannot tell
-- which. So grants pause either way, for long enough that the others can restore their counts.
local shard = load(shard_key, '') or { born_at = now, expected = 0, paused = true }
if shard.paused then shard.expected = math.max(shard.expected, request.members) end

if request.leaving then
  redis.call('ZREM', roster_key, request.member)
else
  redis.call('ZADD', roster_key, string.format('%d', now + request.presence), request.member)
end
redis.call('ZREMRANGEBYSCORE', roster_key, '-inf', string.format('%d', now))
local members = redis.call('ZCARD', roster_key)

local age = now - shard.born_at
if age >= request.pause and (members >= shard.expected or age >= LONGEST_PAUSE) then
  shard.paused = false
end

local call = {
  member = request.member, serial = request.serial, now = now,
  paused = shard.paused, alone = members <= 1,
}
local reply = { now = now, members = members, accounts = {}, notes = {} }
for index, ask in ipairs(request.accounts) do
  reply.accounts[index] = sync_account(KEYS[3 + index], ask, call)
end
if call.lost and not shard.paused then
  shard.born_at, shard.expected, shard.paused = now, 0, true
end
reply.born_at = shard.born_at
if shard.paused then reply.paused_for = math.max(0, shard.born_at + request.pause - now) end

if shard.poller == request.member or not shard.poller or shard.poller_until <= now then
  reply.polls = request.can_poll and not request.leaving
  shard.poller, shard.poller_until = reply.polls and request.member or nil, now + request.presence
end

-- Notes are the provider's announcements and pauses, which every member should hear.
for _, note in ipairs(request.notes) do
  redis.call('XADD', notes_key, 'MAXLEN', '~', NOTES_KEPT, '*', request.member, note)
end
local cursor = request.born_at == shard.born_at and request.cursor or '0-0'
for _, entry in ipairs(redis.call('XRANGE', notes_key, '(' .. cursor, '+', 'COUNT', 100)) do
  cursor = entry[1]
  if entry[2][1] ~= request.member then table.insert(reply.notes, entry[2][2]) end
end
reply.cursor = cursor

save(shard_key, '', shard)
keep_for(shard_key, 0)
keep_for(roster_key, 0)
if #request.notes > 0 then keep_for(notes_key, 24 * HOUR) end
return cmsgpack.pack(reply)
