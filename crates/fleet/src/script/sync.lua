-- One member's exchange with one shard: a provider's pools, or all the budgets.
--
-- KEYS: the shard's header, its roster, its notes, its index, then an account for each in the request.
-- ARGV[1] and the result are SyncRequest and SyncReply in the engine's fleet/wire.rs.

local NOTES_KEPT = 1000
-- How long to wait for members that are known to exist and have not come back.
local LONGEST_PAUSE = 15000000

local request = cmsgpack.unpack(ARGV[1])
local now = clock()
local shard_key, roster_key, notes_key, index_key = unpack(KEYS, 1, 4)

-- A missing header may be a new fleet or a Redis that lost its data, and a newcomer cannot tell
-- which. So grants pause either way, for long enough that the others can restore their counts.
local shard = load(shard_key, '')
local function begin_again()
  shard = { born_at = now, paused = true, expected = 0, settled_at = now + request.pause }
end
if not shard then
  begin_again()
elseif not shard.paused and request.born_at == shard.born_at and request.present_until > now - HOUR then
  -- Redis has gone back in time if it has forgotten this member's last exchange.
  local present_until = tonumber(redis.call('ZSCORE', roster_key, request.member) or 0)
  if present_until < request.present_until then begin_again() end
end

-- One key can go alone, and the member who finds it gone may be one that never knew its count.
local evicted = shard.indexed and redis.call('EXISTS', index_key) == 0
for index, ask in ipairs(request.accounts) do
  evicted = was_evicted(index_key, KEYS[4 + index], ask, now) or evicted
end
if evicted then begin_again() end

if request.leaving then
  redis.call('ZREM', roster_key, request.member)
else
  redis.call('ZADD', roster_key, string.format('%d', now + request.presence), request.member)
end
redis.call('ZREMRANGEBYSCORE', roster_key, '-inf', string.format('%d', now - HOUR))
local members = redis.call('ZCOUNT', roster_key, string.format('%d', now), '+inf')

if shard.paused then
  shard.expected = math.max(shard.expected, request.members)
  -- A member that only now learns of the loss restores its idle accounts in its next exchanges.
  if request.behind or request.born_at ~= 0 and request.born_at ~= shard.born_at then
    shard.settled_at = math.max(shard.settled_at, now + request.pause / 5)
  end
  local whole = now >= shard.settled_at and members >= shard.expected
  shard.paused = not whole and now - shard.born_at < LONGEST_PAUSE
end

local last_taken, known = take_interventions(shard_key, request.interventions, now)
local interventions_after = request.born_at == shard.born_at and request.interventions_after or 0

local call = {
  member = request.member, serial = request.serial, now = now, index_key = index_key,
  paused = shard.paused, alone = members <= 1,
  shard_key = shard_key, has_interventions = last_taken > 0, known = known,
  interventions_after = interventions_after,
}
local reply = { now = now, members = members, accounts = {}, notes = {} }
for index, ask in ipairs(request.accounts) do
  reply.accounts[index] = sync_account(KEYS[4 + index], ask, call)
end
if call.lost and not shard.paused then begin_again() end
reply.born_at = shard.born_at
if shard.paused then reply.paused_for = math.max(0, math.ceil(shard.settled_at - now)) end

shard.indexed = tidy_index(index_key, now)
if request.changes_after then
  local cursor = request.born_at == shard.born_at and request.changes_after or 0
  reply.changed, reply.changes_after = changes_since(index_key, cursor, members)
end

if shard.poller == request.member or not shard.poller or shard.poller_until <= now then
  reply.polls = request.can_poll and not request.leaving
  shard.poller, shard.poller_until = reply.polls and request.member or nil, now + request.presence
end

if last_taken > interventions_after then
  reply.interventions = interventions_since(shard_key, interventions_after, now)
end
reply.interventions_after = last_taken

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
