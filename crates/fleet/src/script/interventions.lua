-- The latest intervention of an operator in each thing, in fields of the shard's hash. Each is a
-- SharedIntervention of the engine's fleet/wire.rs, and `taken_at` says when the shard took it.

local INTERVENTION, LAST_TAKEN = 'intervention:', 'last_taken'

-- Keeps those of the request that are newer than the shard's. Returns when it last took one, and
-- the keys of those that the member is now known to have.
local function take_interventions(shard_key, interventions, now)
  local last_taken, known = load(shard_key, LAST_TAKEN) or 0, {}
  for _, new in ipairs(interventions) do
    local old = load(shard_key, INTERVENTION .. new.key)
    known[new.key] = not old or old.version <= new.version
    if not old or old.version < new.version then
      last_taken = math.max(now, last_taken + 1)
      new.taken_at = last_taken
      save(shard_key, INTERVENTION .. new.key, new)
      save(shard_key, LAST_TAKEN, last_taken)
    end
  end
  return last_taken, known
end

-- The events of those that were taken after `cursor`, oldest first.
local function interventions_since(shard_key, cursor, now)
  local fields, found, events = redis.call('HGETALL', shard_key), {}, {}
  for index = 1, #fields, 2 do
    if string.sub(fields[index], 1, #INTERVENTION) == INTERVENTION then
      local intervention = cmsgpack.unpack(fields[index + 1])
      if intervention.kept_until and intervention.kept_until <= now then
        redis.call('HDEL', shard_key, fields[index])
      elseif intervention.taken_at > cursor then
        table.insert(found, intervention)
      end
    end
  end
  table.sort(found, function(a, b) return a.version < b.version end)
  for index, intervention in ipairs(found) do events[index] = intervention.event end
  return events
end

-- What an operator has done to this account, if it has yet to be carried out: it is returned once.
-- The second result says that the member has not heard of it, so that its figures are out of date.
local function take_correction(ask, call)
  local field = INTERVENTION .. ask.key
  local correction = call.has_interventions and load(call.shard_key, field)
  if not correction then return nil, false end
  if correction.taken_at > call.interventions_after and not call.known[ask.key] then
    return nil, true
  end
  if correction.done then return nil, false end
  correction.done = true
  save(call.shard_key, field, correction)
  return correction, false
end
