-- Every change of a job's status:  queued ⇄ running → completed | failed | cancelled,  queued → cancelled.
local LEASES, TOKENS, ENDED = PREFIX .. 'leases', PREFIX .. 'tokens', PREFIX .. 'ended'

local function trace(id) return job(id) .. ':trace' end
local function folds(id) return job(id) .. ':folds' end
local function batch(id) return PREFIX .. 'batch:' .. id end
local function members(id) return own(tenant_at(batch(id)), 'jobs:batch:' .. id) end

local function is_active_batch(id)
  return redis.call('EXISTS', members(id) .. ':status:queued', members(id) .. ':status:running') > 0
end

-- The sorted sets that list the job: those with no filter on status, or else those with one on its `status`.
local function indexes(id, status)
  local all, kind, batch_id = own(tenant_of(id), 'jobs'), ':kind:' .. fixed(id).kind, fixed(id).batch
  local suffix = status and ':status:' .. status or ''
  local keys = {all .. suffix, all .. kind .. suffix}
  if batch_id then
    table.insert(keys, all .. ':batch:' .. batch_id .. suffix)
    table.insert(keys, all .. ':batch:' .. batch_id .. kind .. suffix)
  end
  return keys
end

local function list(id, status)
  for _, index in ipairs(indexes(id, status)) do redis.call('ZADD', index, fixed(id).order, id) end
end

local function unlist(id, status)
  for _, index in ipairs(indexes(id, status)) do redis.call('ZREM', index, id) end
end

local function leave_status(id)
  local status = get(id, 'status')
  if status then unlist(id, status) end
  if status == 'queued' then dequeue(id) end
  if status == 'running' then
    redis.call('ZREM', LEASES, id)
    redis.call('HDEL', TOKENS, get(id, 'token') or '')
    redis.call('HDEL', job(id), 'token', 'yielding')
  end
end

local function set_status(id, status)
  leave_status(id)
  redis.call('HSET', job(id), 'status', status)
  list(id, status)
  publish('status', id)
end

local function drop_checkpoint(id)
  local owner = get(id, 'checkpoint')
  if not owner then return end
  redis.call('HDEL', job(id), 'checkpoint')
  redis.call('DEL', PREFIX .. owner)
  release(owner)
end

-- Once the job is neither queued nor running.
local function wind_up(id)
  drop_checkpoint(id)
  redis.call('DEL', folds(id))
  local batch_id = fixed(id).batch
  if batch_id and not is_active_batch(batch_id) then publish('status', batch_id) end
end

local function conclude(id, status, termination)
  local tenant, kind, started_at = tenant_of(id), fixed(id).kind, get(id, 'status') == 'running' and get(id, 'started_at')
  set_status(id, status)
  redis.call('HSET', job(id), 'finished_at', now())
  wind_up(id)
  if get(id, 'format') ~= '1' then redis.call('ZADD', ENDED, now(), id) end
  tally(tenant, 'ended:' .. kind .. ':' .. status .. ':' .. (termination or 'none'))
  if started_at then observe(tenant, 'run:' .. kind, now() - started_at) end
  if get(id, 'webhook') then
    redis.call('ZADD', own(tenant, 'webhooks'), now(), id)
    publish('status', 'webhooks')
  end
end

