-- A running job has a lease and a token. Only the holder of the token can write to it.
local function holds(id, token) return get(id, 'token') == token end

local function order_for(id)
  return get(id, 'cancelling') and 'cancel' or get(id, 'yielding') and 'yield' or 'continue'
end

-- New points replace any from their first on, which a lost attempt can have left.
local function add_progress(id, latest, points)
  local decoded = cjson.decode(points)
  if decoded[1] then
    redis.call('ZREMRANGEBYSCORE', trace(id), decoded[1][1], '+inf')
    for _, point in ipairs(decoded) do redis.call('ZADD', trace(id), point[1], point[2]) end
    charge(job(id), #points)
  end
  if latest ~= '' and latest ~= get(id, 'progress') then
    redis.call('HSET', job(id), 'progress', latest)
    publish('trace', id)
  end
end

-- Only the folds that have scores outlive an attempt.
local function requeue(id, reason, lane_name)
  if get(id, 'cancelling') then return conclude(id, 'cancelled') end
  redis.call('HINCRBY', job(id), 'attempt', 1)
  for fold = 0, (redis.call('HGET', folds(id), 'count') or 0) - 1 do
    if redis.call('HEXISTS', folds(id), 'scores:' .. fold) == 0 then
      redis.call('HDEL', folds(id), 'holder:' .. fold, 'until:' .. fold)
    end
  end
  redis.call('HDEL', folds(id), 'count')
  set_status(id, 'queued')
  enqueue(id, lane_name)
  tally(tenant_of(id), 'retries:' .. reason)
end

local function lose(id, reason, most_losses, failure)
  if redis.call('HINCRBY', job(id), 'losses', 1) < tonumber(most_losses) or get(id, 'cancelling') then
    return requeue(id, reason, 'recovered')
  end
  redis.call('HSET', job(id), 'error', failure)
  conclude(id, 'failed')
end

function operations.claim(token, lease)
  local id = redis.call('HGET', TOKENS, token)
  if not id then
    id = take_turn()
    if not id then return false end
    observe(tenant_of(id), 'wait:' .. fixed(id).priority, waited(id))
    set_status(id, 'running')
    redis.call('HSET', job(id), 'token', token, 'started_at', now())
    redis.call('HSET', TOKENS, token, id)
    redis.call('ZADD', LEASES, now() + lease, id)
  end
  local owner = get(id, 'checkpoint')
  local checkpoint = owner and redis.call('GET', PREFIX .. owner)
  return {id, tenant_of(id), checkpoint, unpack(redis.call('HMGET', job(id), 'format', 'spec', 'attempt', 'progress', 'request_id'))}
end

function operations.renew(id, token, lease, latest, points)
  if not holds(id, token) then return 'lost' end
  redis.call('ZADD', LEASES, 'GT', now() + lease, id)
  add_progress(id, latest, points)
  return order_for(id)
end

-- Without a token's match, the record is not written and its blobs are let go.
function operations.save_checkpoint(id, token, owner, record)
  if holds(id, token) and get(id, 'checkpoint') ~= owner then
    drop_checkpoint(id)
    redis.call('SET', PREFIX .. owner, record)
    redis.call('HSET', job(id), 'checkpoint', owner)
  end
  release(owner)
end

function operations.finish(id, token, latest, points, status, termination, ...)
  if not holds(id, token) then return get(id, 'finished_by') == token and 1 or 0 end
  add_progress(id, latest, points)
  redis.call('HSET', job(id), 'finished_by', token, ...)
  charge(job(id), #table.concat({...}))
  confirm('job:' .. id)
  conclude(id, status, termination)
  return 1
end

function operations.hand_back(id, token, latest, points, reason)
  if not holds(id, token) then return end
  add_progress(id, latest, points)
  requeue(id, reason, fixed(id).priority)
end

function operations.lose(id, token, reason, most_losses, failure)
  if not holds(id, token) then return 0 end
  lose(id, reason, most_losses, failure)
  return 1
end

-- Workers could not renew while the store was away, so after a gap in these calls they get a moment to do so.
function operations.expire_leases(gap, calm, most_losses, failure)
  local clock = PREFIX .. 'clock'
  if now() - (redis.call('HGET', clock, 'checked_at') or now()) > tonumber(gap) then
    redis.call('HSET', clock, 'calm_until', now() + calm)
  end
  redis.call('HSET', clock, 'checked_at', now())
  if now() < tonumber(redis.call('HGET', clock, 'calm_until') or 0) then return {} end
  local ids = due(LEASES, 100)
  for _, id in ipairs(ids) do lose(id, 'silent', most_losses, failure) end
  return ids
end

-- For when every worker is known to be dead.
function operations.revoke_leases(most_losses, failure)
  for _, id in ipairs(redis.call('ZRANGE', LEASES, 0, -1)) do lose(id, 'died', most_losses, failure) end
end

-- A worker counts as present for as long as a lease.
function operations.announce(workers, worker, lease)
  redis.call('ZADD', workers, now() + lease, worker)
  redis.call('ZREMRANGEBYSCORE', workers, '-inf', now())
end

-- If a tenant has waited `patience` while another runs two jobs more, the newest of those makes way.
function operations.rebalance(patience)
  local fewest = math.huge
  for _, tenant in ipairs(in_turn()) do
    if longest_wait(tenant) >= tonumber(patience) then fewest = math.min(fewest, count(tenant, 'running')) end
  end
  if fewest == math.huge or redis.call('SCARD', PREFIX .. 'tenants') < 2 then return end
  local chosen, most, newest = nil, fewest + 2, 0
  for _, id in ipairs(redis.call('ZRANGE', LEASES, 0, -1)) do
    if get(id, 'yielding') then return end
    local running, started_at = count(tenant_of(id), 'running'), tonumber(get(id, 'started_at'))
    if running > most or (running == most and started_at > newest) then chosen, most, newest = id, running, started_at end
  end
  if chosen then redis.call('HSET', job(chosen), 'yielding', 1) end
end

