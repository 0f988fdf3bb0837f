-- The shared count behind one limit. Times are microseconds on Redis's clock, and amounts are
-- millionths. `head` is an account's header; see account.lua.

local ROLLING_SLICES = 100

local function charge(head, amount, now)
  if amount <= 0 then return end
  head.used = head.used + amount
  if head.kind == 'rolling' then
    local step = math.ceil(head.window / ROLLING_SLICES)
    local returns_at = math.ceil(now / step) * step + head.window
    local last = head.slices[#head.slices]
    if last and last[1] >= returns_at then
      last[2] = last[2] + amount
    else
      table.insert(head.slices, { returns_at, amount })
    end
  end
end

-- A rolling window gives back only from slices that return at `from` or later, oldest first, so
-- that a refund never erases a charge that is newer than its own.
local function refund(head, amount, from)
  if head.kind ~= 'rolling' then
    head.used = math.max(0, head.used - amount)
    return
  end
  for _, slice in ipairs(head.slices) do
    if slice[1] >= from then
      local part = math.min(amount, slice[2])
      slice[2], amount, head.used = slice[2] - part, amount - part, head.used - part
    end
  end
end

-- Lets a bucket or a rolling window regain what time has returned.
local function drain(head, now)
  if head.kind == 'bucket' then
    local refill = math.floor(math.max(0, now - head.at) * head.limit / head.window)
    head.used = math.max(0, head.used - refill)
  elseif head.kind == 'rolling' then
    while head.slices[1] and head.slices[1][1] <= now do
      head.used = math.max(0, head.used - table.remove(head.slices, 1)[2])
    end
  end
  head.at = math.max(head.at, now)
end
