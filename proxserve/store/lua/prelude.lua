-- These files are joined into one script, in the order of `connection.py`. Each operation is safe to run twice.
local PREFIX, DEFAULT_TENANT = 'proxserve:', 'default'
local operations, announcements = {}, {}

local time = redis.call('TIME')
local function now() return time[1] * 1000 + math.floor(time[2] / 1000) end

local function own(tenant, name)
  return PREFIX .. (tenant == DEFAULT_TENANT and '' or 'tenant:' .. tenant .. ':') .. name
end

local function job(id) return PREFIX .. 'job:' .. id end
local function get(id, field) return redis.call('HGET', job(id), field) end
local function tenant_at(key) return redis.call('HGET', key, 'tenant') or DEFAULT_TENANT end

-- What never changes once a job is written, read once for each call.
local known = {}
local function fixed(id)
  if not known[id] then
    local fields = redis.call('HMGET', job(id), 'tenant', 'kind', 'batch', 'order', 'priority')
    known[id] = {tenant = fields[1] or DEFAULT_TENANT, kind = fields[2], batch = fields[3], order = fields[4], priority = fields[5]}
  end
  return known[id]
end

local function tenant_of(id) return fixed(id).tenant end
local function belongs(key, tenant) return redis.call('EXISTS', key) == 1 and tenant_at(key) == tenant end
local function due(key, most) return redis.call('ZRANGEBYSCORE', key, '-inf', now(), 'LIMIT', 0, most) end
local function publish(change, id) table.insert(announcements, change .. ' ' .. id) end

-- A metric is not worth leaving a change half made.
local function tally(tenant, series, amount) redis.pcall('HINCRBY', own(tenant, 'stats'), series, amount or 1) end

-- Bucket N counts the times of up to 2^N milliseconds.
local function observe(tenant, series, milliseconds)
  tally(tenant, series .. ':' .. math.ceil(math.log(math.max(milliseconds, 1)) / math.log(2) - 1e-9))
  tally(tenant, series .. ':sum', math.max(milliseconds, 0))
end

local function fits(tenant, bytes, quota)
  return tonumber(quota) == 0 or (redis.call('GET', own(tenant, 'bytes')) or 0) + bytes <= tonumber(quota)
end

-- `key` is a hash with a tenant. It remembers what it was charged, for `refund`.
local function charge(key, bytes)
  redis.call('HINCRBY', key, 'bytes', bytes)
  redis.call('INCRBY', own(tenant_at(key), 'bytes'), bytes)
end

local function refund(key)
  redis.call('DECRBY', own(tenant_at(key), 'bytes'), redis.call('HGET', key, 'bytes') or 0)
end

