-- Whose job runs next. Each tenant waits in lanes, scored by the time of submission; jobs that lost a worker go first.
local LANES = {'recovered', 'high', 'normal', 'low'}
local TURNS = PREFIX .. 'turns'  -- The tenants that may have a job waiting, by when each was last served.

local function lane(tenant, name) return own(tenant, 'waiting:' .. name) end
local function count(tenant, status) return redis.call('ZCARD', own(tenant, 'jobs:status:' .. status)) end
local function in_turn() return redis.call('ZRANGE', TURNS, 0, -1) end

-- A time that is later than any given before, so that jobs of one millisecond keep their order.
local function next_place()
  local place = math.max(now(), (redis.call('HGET', PREFIX .. 'clock', 'place') or 0) + 1 / 512)
  redis.call('HSET', PREFIX .. 'clock', 'place', place)
  return place
end

local function enqueue(id, name)
  local tenant = tenant_of(id)
  redis.call('HSET', job(id), 'queued_at', now())
  redis.call('ZADD', lane(tenant, name), get(id, 'place') or get(id, 'created_at'), id)
  redis.call('ZADD', TURNS, 'NX', 0, tenant)
end

local function dequeue(id)
  local tenant = tenant_of(id)
  redis.call('ZREM', lane(tenant, fixed(id).priority), id)
  redis.call('ZREM', lane(tenant, 'recovered'), id)
end

local function head(tenant, name) return redis.call('ZRANGE', lane(tenant, name), 0, 0)[1] end
local function waited(id) return now() - (get(id, 'queued_at') or get(id, 'created_at')) end

local function longest_wait(tenant)
  local longest = -1
  for _, name in ipairs(LANES) do
    local id = head(tenant, name)
    if id then longest = math.max(longest, waited(id)) end
  end
  return longest
end

local function any_has_waited(milliseconds)
  for _, tenant in ipairs(in_turn()) do
    if longest_wait(tenant) >= tonumber(milliseconds) then return true end
  end
  return false
end

-- Of the tenant with the fewest jobs running; among equals, of the one that was served longest ago.
local function take_turn()
  local chosen, fewest = nil, math.huge
  for _, tenant in ipairs(in_turn()) do
    if count(tenant, 'queued') == 0 then
      redis.call('ZREM', TURNS, tenant)
    elseif count(tenant, 'running') < fewest then
      chosen, fewest = tenant, count(tenant, 'running')
    end
  end
  if not chosen then return nil end
  redis.call('ZADD', TURNS, next_place(), chosen)
  for _, name in ipairs(LANES) do
    local id = head(chosen, name)
    if id then return id end
  end
end

-- A message only wakes a solver process, which then takes jobs until there are none. A spare one is harmless.
local function messages_lacking(broker_list, most, coming)
  local queued = coming or 0
  for _, tenant in ipairs(in_turn()) do queued = queued + count(tenant, 'queued') end
  return math.max(math.min(queued, most) - redis.call('LLEN', broker_list), 0)
end

function operations.messages_lacking(broker_list, most, grace)
  -- Format 1 had no turns.
  if count(DEFAULT_TENANT, 'queued') > 0 then redis.call('ZADD', TURNS, 'NX', 0, DEFAULT_TENANT) end
  return any_has_waited(grace) and messages_lacking(broker_list, most) or 0
end

-- As {lane, jobs, milliseconds that its first has waited}.
function operations.lanes(tenant)
  local lanes = {}
  for _, name in ipairs(LANES) do
    local id = head(tenant, name)
    table.insert(lanes, {name, redis.call('ZCARD', lane(tenant, name)), id and waited(id) or 0})
  end
  return lanes
end

