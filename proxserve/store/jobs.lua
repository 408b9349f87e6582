-- Every change of a job's state:  queued ⇄ running → completed | failed | cancelled,  queued → cancelled.
-- A running job has a lease and a token. Only the holder of the token can write to it.
local INDEX, LEASES, EVENTS = PREFIX .. 'jobs', PREFIX .. 'leases', PREFIX .. 'events'

local function job(id) return PREFIX .. 'job:' .. id end
local function trace(id) return job(id) .. ':trace' end
local function folds(id) return job(id) .. ':folds' end
local function get(id, field) return redis.call('HGET', job(id), field) end
local function waiting(id) return PREFIX .. 'waiting:' .. get(id, 'priority') end

local function indexes(id)
  local kind, status = ':kind:' .. get(id, 'kind'), ':status:' .. get(id, 'status')
  return {INDEX, INDEX .. kind, INDEX .. status, INDEX .. kind .. status}
end

local function unlist(id)
  for _, index in ipairs(indexes(id)) do redis.call('ZREM', index, id) end
  redis.call('ZREM', waiting(id), id)
  redis.call('ZREM', LEASES, id)
  redis.call('DEL', folds(id))
end

local function set_status(id, status)
  if get(id, 'status') then unlist(id) end
  redis.call('HSET', job(id), 'status', status)
  redis.call('HDEL', job(id), 'token')
  for _, index in ipairs(indexes(id)) do redis.call('ZADD', index, get(id, 'order'), id) end
  if status == 'queued' then
    redis.call('ZADD', waiting(id), now(), id)
  elseif status ~= 'running' then
    redis.call('HSET', job(id), 'finished_at', now())
  end
  redis.call('PUBLISH', EVENTS, 'status ' .. id)
end

local function add_progress(id, latest, points)
  for _, point in ipairs(cjson.decode(points)) do redis.call('ZADD', trace(id), point[1], point[2]) end
  if latest ~= '' and latest ~= get(id, 'progress') then
    redis.call('HSET', job(id), 'progress', latest)
    redis.call('PUBLISH', EVENTS, 'trace ' .. id)
  end
end

-- Returns whether the job is queued again.
local function requeue(id)
  if get(id, 'cancelling') then
    set_status(id, 'cancelled')
    return false
  end
  redis.call('HINCRBY', job(id), 'attempt', 1)
  redis.call('HDEL', job(id), 'progress')
  redis.call('DEL', trace(id))
  set_status(id, 'queued')
  return true
end

function operations.create(id, format, kind, priority, name, spec)
  if not get(id, 'status') then
    redis.call('HSET', job(id), 'format', format, 'kind', kind, 'priority', priority, 'name', name, 'spec', spec,
      'order', redis.call('INCR', INDEX .. ':count'), 'created_at', now(), 'attempt', 1)
    set_status(id, 'queued')
  end
  return get(id, 'created_at')
end

function operations.claim(id, token, lease)
  if get(id, 'token') ~= token then
    if get(id, 'status') ~= 'queued' then return false end
    set_status(id, 'running')
    redis.call('HSET', job(id), 'token', token, 'started_at', now())
    redis.call('ZADD', LEASES, now() + lease, id)
  end
  return redis.call('HMGET', job(id), 'format', 'spec')
end

function operations.renew(id, token, lease, latest, points)
  if get(id, 'token') ~= token then return 'lost' end
  redis.call('ZADD', LEASES, now() + lease, id)
  add_progress(id, latest, points)
  return get(id, 'cancelling') and 'cancel' or 'continue'
end

function operations.finish(id, token, latest, points, status, ...)
  if get(id, 'token') ~= token then return 0 end
  add_progress(id, latest, points)
  redis.call('HSET', job(id), ...)
  set_status(id, status)
  return 1
end

function operations.hand_back(id, token)
  return get(id, 'token') == token and requeue(id) and get(id, 'priority')
end

function operations.cancel(id)
  local status = get(id, 'status')
  if status == 'queued' then set_status(id, 'cancelled') end
  if status == 'running' then redis.call('HSET', job(id), 'cancelling', 1) end
end

function operations.delete(id)
  if not get(id, 'status') then return end
  unlist(id)
  redis.call('DEL', job(id), trace(id))
  redis.call('PUBLISH', EVENTS, 'status ' .. id)
end

-- Returns the jobs that are queued again, as {id, priority}.
function operations.expire_leases(most_losses, failure)
  local queued = {}
  for _, id in ipairs(redis.call('ZRANGEBYSCORE', LEASES, '-inf', now(), 'LIMIT', 0, 100)) do
    if redis.call('HINCRBY', job(id), 'losses', 1) >= tonumber(most_losses) and not get(id, 'cancelling') then
      redis.call('HSET', job(id), 'error', failure)
      set_status(id, 'failed')
    elseif requeue(id) then
      table.insert(queued, {id, get(id, 'priority')})
    end
  end
  return queued
end

-- Messages leave the broker's list in order, so if it holds fewer than there are jobs waiting, the jobs that
-- lack one are the oldest. Returns those, to be sent again; a spare message is harmless.
function operations.unsent(priority, broker_list, grace)
  local key = PREFIX .. 'waiting:' .. priority
  local lacking = math.min(redis.call('ZCARD', key) - redis.call('LLEN', broker_list), 100)
  if lacking <= 0 then return {} end
  local ids = redis.call('ZRANGEBYSCORE', key, '-inf', now() - grace, 'LIMIT', 0, lacking)
  for _, id in ipairs(ids) do redis.call('ZADD', key, now(), id) end
  return ids
end
