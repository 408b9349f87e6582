-- Jobs and batches, as the API creates, stops and removes them.
local RECORD_BYTES = 1000  -- About what a job's small fields and index entries take.

-- Why `asked` leads to no new job: {'replay', id}, {'conflict'}, or a limit as {'queued' | 'active' | 'bytes'}.
local function obstacle(asked, jobs, bytes)
  local tenant, limits = asked.tenant, asked.limits
  if asked.key then
    local earlier = redis.call('HMGET', own(tenant, 'idempotency:' .. asked.key), 'id', 'fingerprint')
    if earlier[1] then return earlier[2] == asked.fingerprint and {'replay', earlier[1]} or {'conflict'} end
  end
  local queued = count(tenant, 'queued') + jobs
  if queued > limits.queued then return {'queued'} end
  if queued + count(tenant, 'running') > limits.active then return {'active'} end
  if not fits(tenant, bytes, limits.bytes) then return {'bytes'} end
  return false
end

function operations.obstacle(asked, jobs)
  return obstacle(cjson.decode(asked), jobs, 0)
end

function operations.counts(tenant, ...)
  local counts = {}
  for place, status in ipairs({...}) do counts[place] = count(tenant, status) end
  return counts
end

local function write_fields(key, fields)
  local flat = {}
  for name, value in pairs(fields) do flat[#flat + 1], flat[#flat + 2] = name, value end
  redis.call('HSET', key, unpack(flat))
end

local function create_job(tenant, id, fields, created_at)
  write_fields(job(id), fields)
  redis.call('HSET', job(id), 'tenant', tenant, 'created_at', created_at, 'attempt', 1, 'place', next_place(),
    'order', redis.call('INCR', own(tenant, 'jobs:count')))
  charge(job(id), RECORD_BYTES + #fields.spec)
  confirm('job:' .. id)
  list(id)
  set_status(id, 'queued')
  enqueue(id, fields.priority)
  tally(tenant, 'submitted:' .. fields.kind)
end

-- All of `jobs`, as {id, fields}, or none. Returns an obstacle, or {'created', the time, how many messages to send}.
function operations.create(asked, jobs, batch_id, batch_fields, broker_list, most_messages)
  asked, jobs, batch_fields = cjson.decode(asked), cjson.decode(jobs), cjson.decode(batch_fields)
  local tenant, first, created_at, bytes = asked.tenant, jobs[1][1], now(), 0
  if get(first, 'status') then return {'created', get(first, 'created_at'), 1} end
  for _, each in ipairs(jobs) do bytes = bytes + RECORD_BYTES + #each[2].spec end
  local found = obstacle(asked, #jobs, bytes)
  if found then return found end
  local lacking = messages_lacking(broker_list, most_messages, #jobs)

  redis.call('SADD', PREFIX .. 'tenants', tenant)
  if batch_id ~= '' then
    write_fields(batch(batch_id), batch_fields)
    redis.call('HSET', batch(batch_id), 'tenant', tenant, 'created_at', created_at, 'total', #jobs)
  end
  for _, each in ipairs(jobs) do create_job(tenant, each[1], each[2], created_at) end
  if asked.key then
    local key = own(tenant, 'idempotency:' .. asked.key)
    redis.call('HSET', key, 'id', batch_id == '' and first or batch_id, 'fingerprint', asked.fingerprint)
    redis.call('HSET', batch_id == '' and job(first) or batch(batch_id), 'idempotency', key)
  end
  return {'created', created_at, math.min(#jobs, lacking)}
end

local function cancel(id)
  local status = get(id, 'status')
  if status == 'queued' then conclude(id, 'cancelled') end
  if status == 'running' then redis.call('HSET', job(id), 'cancelling', 1) end
end

local function delete_record(key)
  local idempotency = redis.call('HGET', key, 'idempotency')
  if idempotency then redis.call('DEL', idempotency) end
  redis.call('DEL', key)
end

-- A batch goes with its last job.
local function delete_job(id)
  local batch_id = fixed(id).batch
  leave_status(id)
  unlist(id)
  wind_up(id)
  redis.call('ZREM', ENDED, id)
  redis.call('ZREM', own(tenant_of(id), 'webhooks'), id)
  refund(job(id))
  delete_record(job(id))
  redis.call('DEL', trace(id))
  release('job:' .. id)
  publish('status', id)
  if batch_id and redis.call('EXISTS', members(batch_id)) == 0 then delete_record(batch(batch_id)) end
end

function operations.cancel(tenant, id)
  if belongs(job(id), tenant) then cancel(id) end
end

function operations.delete(tenant, id)
  if belongs(job(id), tenant) then delete_job(id) end
end

function operations.cancel_batch(tenant, id)
  if not belongs(batch(id), tenant) or not is_active_batch(id) then return end
  redis.call('HSET', batch(id), 'cancelled', 1)
  for _, member in ipairs(redis.call('ZRANGE', members(id), 0, -1)) do cancel(member) end
end

function operations.delete_batch(tenant, id)
  if not belongs(batch(id), tenant) then return end
  for _, member in ipairs(redis.call('ZRANGE', members(id), 0, -1)) do delete_job(member) end
end

-- A job is kept a while longer if its webhook is still being tried, or the rest of its batch has not ended.
function operations.expire_jobs(age, most)
  local ids = redis.call('ZRANGEBYSCORE', ENDED, '-inf', now() - age, 'LIMIT', 0, most)
  for _, id in ipairs(ids) do
    local batch_id = fixed(id).batch
    if redis.call('ZSCORE', own(tenant_of(id), 'webhooks'), id) or (batch_id and is_active_batch(batch_id)) then
      redis.call('ZADD', ENDED, now() - age + math.min(age, 3600000), id)
    else
      delete_job(id)
    end
  end
  return #ids
end

