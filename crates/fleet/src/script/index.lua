-- A shard's index: each account that has a count, scored by when that last changed.
--
-- It lets members follow the budgets that they do not use, so that any of them can restore those.
-- It also tells an account that Redis has evicted from one that is new. Under '' it has the
-- longest window, negated.

-- How many changed accounts are named in one beat: to one member, and to a whole fleet.
local CHANGES_PER_MEMBER, CHANGES_PER_FLEET = 50, 500

local function whole(number) return string.format('%d', number) end

local function note_change(index_key, ask, now)
  local newest = tonumber(redis.call('ZRANGE', index_key, -1, -1, 'WITHSCORES')[2] or 0)
  redis.call('ZADD', index_key, whole(math.max(now, newest + 1)), ask.key)
  redis.call('ZADD', index_key, 'LT', whole(-ask.window), '')
end

-- Whether an account is gone although its count still mattered. It says so only once.
local function was_evicted(index_key, key, ask, now)
  if redis.call('EXISTS', key) == 1 then return false end
  local changed_at = redis.call('ZSCORE', index_key, ask.key)
  redis.call('ZREM', index_key, ask.key)
  return changed_at and now < tonumber(changed_at) + ask.window
end

-- The accounts that changed after `cursor`, and the cursor to go on from.
local function changes_since(index_key, cursor, members)
  local most = math.min(CHANGES_PER_MEMBER, math.ceil(CHANGES_PER_FLEET / math.max(1, members)))
  local found = redis.call(
    'ZRANGEBYSCORE', index_key, '(' .. whole(cursor), '+inf', 'WITHSCORES', 'LIMIT', 0, most)
  local keys = {}
  for index = 1, #found, 2 do
    table.insert(keys, found[index])
    cursor = tonumber(found[index + 1])
  end
  return keys, cursor
end

-- Forgets the counts that have worn off. Returns whether there is an index.
local function tidy_index(index_key, now)
  local longest = redis.call('ZSCORE', index_key, '')
  if not longest then return false end
  redis.call('ZREMRANGEBYSCORE', index_key, 0, whole(now + tonumber(longest)))
  keep_for(index_key, HOUR - 2 * tonumber(longest))
  return true
end
