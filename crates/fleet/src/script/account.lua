-- One pool or budget account: a hash with a header under '' and a record for each member.
--
-- The invariant: what is used, plus every slice that is held, never passes the limit by a grant.
-- `ask` and the result are AccountRequest and AccountReply in the engine's fleet/wire.rs.

local SWEEP_EVERY = 1000000
-- Resets that a provider states this close together are one window's.
local RESET_TOLERANCE = 2000000

local function zeros() return { 0, 0, 0, 0 } end

local function new_head(ask, now)
  return {
    kind = ask.kind, window = ask.window, limit = ask.limit, terms = {},
    used = 0, at = now, slices = {}, swept_at = now,
    -- Sums over the records.
    held = 0, holders = 0, weights = zeros(),
    -- Running totals, of which each member is told what is new to it.
    spent = 0, outside = 0, demand = zeros(),
  }
end

local function new_record(head)
  return {
    own = 0, refunded = 0, prepaid = 0, held = 0, leased = 0, wants = false, weights = zeros(),
    spent = head.spent, outside = head.outside, demand = { unpack(head.demand) },
  }
end

-- Adds a record to the header's sums, or with a sign of -1 takes it out.
local function tally(head, record, sign)
  head.held = math.max(0, head.held + sign * record.held)
  -- What an earlier release wrote has no reservations.
  head.reserved = math.max(0, (head.reserved or 0) + sign * (record.reserved or 0))
  if record.held > 0 or record.wants or head.kind == 'concurrency' and record.own > 0 then
    head.holders = math.max(0, head.holders + sign)
  end
  for level = 1, 4 do
    head.weights[level] = math.max(0, head.weights[level] + sign * record.weights[level])
  end
end

-- A silent member may have spent its slice, so it counts as spent. Its slots are freed, since by
-- now its leases have run out.
local function lapse(head, record, now)
  if head.kind == 'concurrency' then
    refund(head, record.own)
    record.own = 0
  elseif head.kind == 'fixed' then
    if head.id then
      charge(head, record.held, now)
      record.own, record.id = record.own + record.held, head.id
    end
  else
    charge(head, record.held, now)
    head.spent, record.prepaid = head.spent + record.held, record.held
  end
  record.held, record.leased, record.wants, record.weights = 0, 0, false, zeros()
  record.reserved, record.lapsed = 0, true
end

-- Visits every record: to end the fixed window if `ending`, to lapse the silent, and to add the
-- sums up afresh.
local function sweep(key, head, now, ending)
  local ended = head.id
  if ending then head.id, head.ends, head.told, head.used = nil, nil, nil, 0 end
  head.held, head.reserved, head.holders, head.weights, head.swept_at = 0, 0, 0, zeros(), now
  local fields = redis.call('HGETALL', key)
  for index = 1, #fields, 2 do
    local member = fields[index]
    if member ~= '' then
      local record = cmsgpack.unpack(fields[index + 1])
      local lapsing = not record.lapsed and record.lapses_at <= now
      if ending then
        -- Its calls in flight count in the next window, and its slice may have become such calls.
        record.held = record.id == ended and record.held + record.leased or 0
        record.own, record.leased, record.reserved = 0, 0, 0
      end
      if lapsing then lapse(head, record, now) end
      if record.lapses_at + head.window <= now then
        redis.call('HDEL', key, member)
      elseif ending or lapsing then
        save(key, member, record)
      end
      tally(head, record, 1)
    end
  end
end

-- Settles whose config holds: the lowest limit in use, and the kind and window that came first,
-- until nobody uses them. Returns the header, and the words of a config that differs from ours.
local function agree(key, head, ask, call)
  if call.alone then head.terms = {} end
  -- The words are rounded, so they do not tell every two windows apart.
  local ours = string.format('%s %d', ask.terms, ask.window)
  head.terms[ours] = {
    words = ask.terms, limit = ask.limit, kind = ask.kind, window = ask.window,
    lapses_at = call.now + 3 * ask.interval,
  }
  local limit, shape_in_use, other = nil, false, nil
  for id, terms in pairs(head.terms) do
    if terms.lapses_at <= call.now then
      head.terms[id] = nil
    else
      if id ~= ours then other = terms.words end
      if terms.kind == head.kind and terms.window == head.window then
        shape_in_use, limit = true, math.min(limit or terms.limit, terms.limit)
      end
    end
  end
  if shape_in_use then
    head.limit = limit
    return head, other
  end
  -- An edit must create no quota, so what was used or held goes over to the new shape.
  redis.call('DEL', key)
  local reshaped = new_head(ask, call.now)
  if ask.kind ~= 'concurrency' and head.used + head.held > 0 then
    charge(reshaped, head.used + head.held, call.now)
    if ask.kind == 'fixed' then
      reshaped.id, reshaped.ends = unpack(ask.edges or { call.now, call.now + ask.window })
    end
  end
  return agree(key, reshaped, ask, call)
end

-- Brings the fixed window into line with what a provider has said of it.
local function follow_provider(key, head, ask, now)
  local is_over = head.id and ask.ended_early and ask.ended == head.id
  -- Of a window that has only just opened, that is late news of the one before.
  if is_over and now - head.id > math.min(RESET_TOLERANCE, head.window / 3) then
    sweep(key, head, now, true)
  end
  if not head.id or not ask.told_end_in then return end
  local ends = now + ask.told_end_in
  local agrees = head.told and math.abs(ends - head.ends) <= math.min(RESET_TOLERANCE, head.window / 3)
  if agrees then return end
  if ask.window_id == head.id or not head.told and not ask.window_id then
    head.ends, head.told = ends, true
  else
    -- The reading is of another window.
    ask.floor = 0
  end
end

local function open_window(head, ask, now)
  if ask.window_id and ask.window_end > now and not ask.recognised then
    head.id, head.ends = ask.window_id, ask.window_end
  elseif ask.told_end_in then
    head.id, head.ends, head.told = now, now + ask.told_end_in, true
  elseif not ask.edges then
    head.id, head.ends = now, now + head.window
  elseif ask.edges[1] <= now and now < ask.edges[2] then
    head.id, head.ends = ask.edges[1], ask.edges[2]
  end
end

-- A fixed window and slots are reported as a level: all that the member has in them.
local function take_level(head, record, ask, call)
  local own, now = ask.spent, call.now
  if head.kind == 'fixed' then
    local outdated = ask.window_id and ask.window_id ~= head.id
      and (ask.recognised or ask.window_end <= now)
    if outdated then
      own, ask.keep, ask.view, ask.floor, ask.told_end_in = ask.leased, 0, 0, 0, nil
    elseif head.id and ask.window_id and ask.window_id ~= head.id then
      -- Its window was lost and another has opened. Its view goes into that one, and is not its own
      -- to give back when it moves on.
      own, ask.keep = ask.leased, 0
    elseif head.id and ask.ended == head.id then
      -- Its clock ran ahead and it has forgotten this window, so assume the worst.
      own, ask.keep = record.own + record.held, 0
    end
    local wanted = ask.need > 0 and not call.paused
    if not head.id and (own > 0 or wanted or ask.view > 0 or ask.told_end_in) then
      open_window(head, ask, now)
    end
    if not head.id then own, ask.keep, ask.need, ask.extra, ask.view, ask.floor = 0, 0, 0, 0, 0, 0 end
  end
  if ask.recognised or head.kind == 'concurrency' then
    local change = own - record.own
    head.used = math.max(0, head.used + change)
    head.spent, record.spent = head.spent + change, record.spent + change
  end
  record.own, record.id = own, head.id
end

-- A bucket and a rolling window are reported as a flow: what is new since the last reply that the
-- member had. A lost reply makes it say part of that again.
local function take_flow(head, record, ask, now)
  if record.base ~= ask.acked then record.own, record.refunded = 0, 0 end
  if ask.recognised then
    local spent = math.max(0, ask.spent - record.own - record.prepaid)
    -- Much of what was spent during a long silence has worn off.
    if record.lapsed then spent = math.min(spent, ask.view) end
    charge(head, spent, now)
    refund(head, math.max(0, ask.refunded - record.refunded), now + ask.refunded_from)
    head.spent, record.spent = head.spent + spent, record.spent + spent
  end
  record.own, record.refunded, record.prepaid = ask.spent, ask.refunded, 0
end

-- What is needed now, and of the extra no more than a share that shrinks as the pool empties. The
-- first member to be refused has a claim that the others must leave, so that nobody starves.
local function grant(head, ask, call)
  local claim = head.claim
  if claim and (claim.lapses_at <= call.now or claim.by == call.member) then claim = nil end
  local free = head.limit - head.used - head.held - ask.keep - (claim and claim.amount or 0)
  head.claim = claim
  if call.paused or call.lost then return 0 end
  if ask.need > 0 and free < ask.least then
    local lapses_at = call.now + 3 * ask.interval
    head.claim = claim or { by = call.member, amount = ask.least, lapses_at = lapses_at }
    return 0
  end
  local needed = math.max(0, math.min(ask.need, free))
  local share = math.floor((free - needed) / (2 * (head.holders + 1)))
  -- Part of a call is of no use to this member, and would keep the last whole one from the others.
  local extra = math.max(0, math.min(ask.extra, share))
  return needed + extra - extra % math.max(1, ask.cost)
end

-- The others' part of the running totals since the member last asked.
local function news(head, record, ask)
  local reply = {
    peers_spent = head.spent - record.spent, outside = head.outside - record.outside, demand = {},
  }
  for level = 1, 4 do
    reply.demand[level] = head.demand[level] - record.demand[level]
    head.demand[level] = head.demand[level] + ask.demand[level]
  end
  record.spent, record.outside, record.demand = head.spent, head.outside, { unpack(head.demand) }
  return reply
end

local function sync_account(key, ask, call)
  local now = call.now
  local last = load(key, call.member)
  -- A request that timed out may still arrive, after the one that took its place.
  if last and now < last.lapses_at and call.serial <= last.serial then return { excluded = true } end
  local correction, is_outdated = take_correction(ask, call)
  if is_outdated then return { excluded = true } end
  if correction and correction.forget then redis.call('DEL', key) end
  local head = load(key, '') or new_head(ask, now)
  drain(head, now)
  local used_before, held_before = head.used, head.held
  local conflict
  head, conflict = agree(key, head, ask, call)
  if head.kind ~= ask.kind or head.window ~= ask.window then
    save(key, '', head)
    return { conflict = conflict, excluded = true }
  end
  local ending = head.ends ~= nil and head.ends <= now
  if ending or head.swept_at + SWEEP_EVERY <= now then sweep(key, head, now, ending) end
  if head.kind == 'fixed' then follow_provider(key, head, ask, now) end

  local record = load(key, call.member) or new_record(head)
  tally(head, record, -1)
  ask.recognised = ask.acked == 0 or ask.acked == record.serial or ask.acked == record.base
  if head.kind == 'fixed' or head.kind == 'concurrency' then
    take_level(head, record, ask, call)
  else
    take_flow(head, record, ask, now)
  end
  -- Redis has lost what it told this member. The last one to hear from it knew of all that was used
  -- or held, so the greatest of their views is a safe count.
  if not ask.recognised and head.kind ~= 'concurrency' and ask.view > head.used then
    charge(head, ask.view - head.used, now)
    call.lost = true
  end
  if correction and correction.used and now < correction.used_lapses_at then
    refund(head, math.max(0, head.used - correction.used), now)
    charge(head, correction.used - head.used, now)
  end
  -- The peers may have spent their slices unreported. Only what is beyond that is outside usage.
  local outside = ask.floor - head.used - head.held
  if outside > 0 then
    charge(head, outside, now)
    head.outside = head.outside + outside
  end

  local reply = news(head, record, ask)
  reply.granted = grant(head, ask, call)
  reply.own, reply.used, reply.limit, reply.conflict = record.own, head.used, head.limit, conflict
  reply.kept, reply.window_id, reply.window_end = ask.keep, head.id, head.ends
  reply.peers_held, reply.peers_holding, reply.peers_reserved = head.held, head.holders, head.reserved
  reply.peers_weights = { unpack(head.weights) }
  reply.peer_claim = head.claim and head.claim.by ~= call.member and head.claim.amount or 0

  record.serial, record.base, record.lapses_at, record.lapsed = call.serial, ask.acked, now + ask.life, nil
  record.held, record.leased, record.wants = ask.keep + reply.granted, ask.leased, ask.need > 0
  record.weights, record.reserved = ask.weights, ask.reserved
  tally(head, record, 1)
  save(key, call.member, record)
  save(key, '', head)
  if head.kind ~= 'concurrency' and (head.used ~= used_before or head.held ~= held_before) then
    note_change(call.index_key, ask, now)
  end
  keep_for(key, 2 * head.window + ask.life)
  return reply
end
