-- Tables in the fields of a hash, as MessagePack, which keeps every digit of a number.

local HOUR = 3600000000

local function load(key, field)
  local packed = redis.call('HGET', key, field)
  return packed and cmsgpack.unpack(packed) or nil
end

local function save(key, field, value)
  redis.call('HSET', key, field, cmsgpack.pack(value))
end

-- A fleet that has gone leaves nothing behind.
local function keep_for(key, micros)
  redis.call('PEXPIRE', key, string.format('%d', math.max(micros, HOUR) / 1000))
end
