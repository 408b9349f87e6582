-- The folds of a running job, which idle workers may take. A change of the job's status removes them all.
-- Fold N has a holder (`holder:N`), the time at which a helper's hold lapses (`until:N`), and at last `scores:N`.
local function job(id) return PREFIX .. 'job:' .. id end
local function folds(id) return job(id) .. ':folds' end
local function get(id, field) return redis.call('HGET', folds(id), field) end
local function owns(id, token) return redis.call('HGET', job(id), 'token') == token end

function operations.offer(id, token, strengths, count)
  if owns(id, token) then redis.call('HSET', folds(id), 'strengths', strengths, 'count', count) end
end

-- For the job's own worker, which takes over any fold whose helper has gone silent.
function operations.claim(id, token, fold)
  if not owns(id, token) or not get(id, 'count') then return 1 end
  if get(id, 'scores:' .. fold) or tonumber(get(id, 'until:' .. fold) or 0) > now() then return 0 end
  redis.call('HSET', folds(id), 'holder:' .. fold, token)
  return 1
end

-- For a helper: the last fold that nobody has tried, so that a fold which kills helpers kills only one.
function operations.take(id, token, lease)
  for fold = tonumber(get(id, 'count') or 0) - 1, 0, -1 do
    if redis.call('HSETNX', folds(id), 'holder:' .. fold, token) == 1 then
      redis.call('HSET', folds(id), 'until:' .. fold, now() + lease)
      return {fold, get(id, 'strengths'), unpack(redis.call('HMGET', job(id), 'format', 'spec'))}
    end
  end
  return false
end

-- A helper gives its fold up, for anyone to take, once a job has waited `patience` for a worker.
function operations.renew(id, token, fold, lease, patience)
  if get(id, 'holder:' .. fold) ~= token then return 'lost' end
  for _, priority in ipairs({'high', 'normal', 'low'}) do
    if redis.call('ZCOUNT', PREFIX .. 'waiting:' .. priority, '-inf', now() - patience) > 0 then
      redis.call('HDEL', folds(id), 'holder:' .. fold, 'until:' .. fold)
      return 'cancel'
    end
  end
  redis.call('HSET', folds(id), 'until:' .. fold, now() + lease)
  return 'continue'
end

-- Without scores, the fold is left to the job's own worker.
function operations.finish(id, token, fold, scores)
  if get(id, 'holder:' .. fold) ~= token then return end
  redis.call('HSET', folds(id), 'until:' .. fold, 0)
  if scores ~= '' then redis.call('HSET', folds(id), 'scores:' .. fold, scores) end
end
