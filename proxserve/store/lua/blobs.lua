-- Who uses which blob. An owner is the key of a record, less the prefix.
-- A name that has lost its last owner is never given out again, so removing its file is safe however late it happens.
local GARBAGE, UNCONFIRMED = PREFIX .. 'blobs:garbage', PREFIX .. 'blobs:unconfirmed'

local function blob(name) return PREFIX .. 'blob:' .. name end
local function owners(name) return blob(name) .. ':owners' end
local function holdings(owner) return PREFIX .. owner .. ':blobs' end
local function confirm(owner) redis.call('ZREM', UNCONFIRMED, owner) end

local function retain(owner, name)
  redis.call('SADD', owners(name), owner)
  redis.call('SADD', holdings(owner), name)
  redis.call('ZADD', UNCONFIRMED, now(), owner)
  return name
end

local function discard(name)
  local alias = redis.call('HGET', blob(name), 'alias')
  if alias then
    refund(blob(name))
    redis.call('DEL', alias, blob(name))
  end
  redis.call('SADD', GARBAGE, name)
end

-- Does nothing while the owner's record exists.
local function release(owner)
  confirm(owner)
  if redis.call('EXISTS', PREFIX .. owner) == 1 then return end
  for _, name in ipairs(redis.call('SMEMBERS', holdings(owner))) do
    redis.call('SREM', owners(name), owner)
    if redis.call('EXISTS', owners(name)) == 0 then discard(name) end
  end
  redis.call('DEL', holdings(owner))
end
operations.release = release

-- The name for this content: the one that the tenant already has for it, or else `unused`. False if over the quota.
function operations.name_blob(tenant, owner, digest, unused, bytes, quota)
  local alias = own(tenant, 'digest:' .. digest)
  local name = redis.call('GET', alias)
  if name then return retain(owner, name) end
  if not fits(tenant, bytes, quota) then return false end
  redis.call('SET', alias, unused)
  redis.call('HSET', blob(unused), 'tenant', tenant, 'alias', alias)
  charge(blob(unused), bytes)
  return retain(owner, unused)
end

-- Its owner may have been deleted while the file was on its way.
function operations.blob_written(name)
  if redis.call('EXISTS', owners(name)) == 0 then discard(name) end
end

function operations.share_blob(owner, name)
  return redis.call('EXISTS', owners(name)) == 1 and retain(owner, name)
end

-- For owners whose process died between keeping blobs and writing the record.
function operations.release_abandoned(age)
  for _, owner in ipairs(redis.call('ZRANGEBYSCORE', UNCONFIRMED, '-inf', now() - age, 'LIMIT', 0, 1000)) do
    release(owner)
  end
end

