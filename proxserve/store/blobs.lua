-- Who uses which blob. An owner is the key of a record, less the prefix.
local GARBAGE, UNCONFIRMED = PREFIX .. 'blobs:garbage', PREFIX .. 'blobs:unconfirmed'

local function owners(digest) return PREFIX .. 'blob:' .. digest .. ':owners' end
local function collecting(digest) return PREFIX .. 'blob:' .. digest .. ':collecting' end
local function holdings(owner) return PREFIX .. owner .. ':blobs' end

-- Fails while the file is being removed, and for a blob said to exist that no longer does.
function operations.retain(owner, digest, existing)
  if redis.call('EXISTS', collecting(digest)) == 1 then return 0 end
  if existing == '1' and redis.call('EXISTS', owners(digest)) == 0 then return 0 end
  redis.call('SADD', owners(digest), owner)
  redis.call('SADD', holdings(owner), digest)
  redis.call('SREM', GARBAGE, digest)
  redis.call('ZADD', UNCONFIRMED, now(), owner)
  return 1
end

-- Does nothing while the owner's record exists.
function operations.release(owner)
  redis.call('ZREM', UNCONFIRMED, owner)
  if redis.call('EXISTS', PREFIX .. owner) == 1 then return end
  for _, digest in ipairs(redis.call('SMEMBERS', holdings(owner))) do
    redis.call('SREM', owners(digest), owner)
    if redis.call('EXISTS', owners(digest)) == 0 then redis.call('SADD', GARBAGE, digest) end
  end
  redis.call('DEL', holdings(owner))
end

function operations.doubt(owner)
  redis.call('ZADD', UNCONFIRMED, now(), owner)
end

-- For owners whose process died between keeping blobs and writing the record, or removing it and letting go.
function operations.release_abandoned(age)
  for _, owner in ipairs(redis.call('ZRANGEBYSCORE', UNCONFIRMED, '-inf', now() - age, 'LIMIT', 0, 1000)) do
    operations.release(owner)
  end
end

function operations.start_collecting(lifetime)
  local digests = {}
  for _, digest in ipairs(redis.call('SRANDMEMBER', GARBAGE, 20)) do
    if redis.call('SET', collecting(digest), 1, 'NX', 'PX', lifetime) then table.insert(digests, digest) end
  end
  return digests
end

function operations.finish_collecting(digest)
  redis.call('SREM', GARBAGE, digest)
  redis.call('DEL', collecting(digest))
end
