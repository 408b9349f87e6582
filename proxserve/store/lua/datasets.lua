local LAST_USES = PREFIX .. 'datasets:used'

local function dataset(id) return PREFIX .. 'dataset:' .. id end

local function delete_dataset(id)
  redis.call('ZREM', own(tenant_at(dataset(id)), 'datasets'), id)
  redis.call('ZREM', LAST_USES, id)
  refund(dataset(id))
  redis.call('DEL', dataset(id))
  release('dataset:' .. id)
end

function operations.use_dataset(id)
  if redis.call('ZADD', LAST_USES, 'XX', 'CH', now(), id) == 1 then redis.call('HSET', dataset(id), 'used_at', now()) end
end

-- Returns the time, or false if over the quota.
function operations.create_dataset(tenant, id, format, record, quota)
  if redis.call('EXISTS', dataset(id)) == 0 then
    if not fits(tenant, #record, quota) then return false end
    redis.call('SADD', PREFIX .. 'tenants', tenant)
    redis.call('HSET', dataset(id), 'format', format, 'tenant', tenant, 'record', record, 'used_at', now())
    redis.call('ZADD', own(tenant, 'datasets'), redis.call('INCR', own(tenant, 'datasets:count')), id)
    redis.call('ZADD', LAST_USES, now(), id)
    charge(dataset(id), #record)
    confirm('dataset:' .. id)
  end
  return redis.call('HGET', dataset(id), 'used_at')
end

function operations.delete_dataset(tenant, id)
  if belongs(dataset(id), tenant) then delete_dataset(id) end
end

function operations.expire_datasets(age, most)
  local ids = redis.call('ZRANGEBYSCORE', LAST_USES, '-inf', now() - age, 'LIMIT', 0, most)
  for _, id in ipairs(ids) do delete_dataset(id) end
  return #ids
end

