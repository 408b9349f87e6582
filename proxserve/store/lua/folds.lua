-- The folds of a running job, which idle workers may take.
-- Fold N has a holder (`holder:N`), the time at which a helper's hold lapses (`until:N`), and at last `scores:N`.
local function of_folds(id, field) return redis.call('HGET', folds(id), field) end

function operations.offer_folds(id, token, strengths, total)
  if not holds(id, token) then return end
  if of_folds(id, 'strengths') ~= strengths then redis.call('DEL', folds(id)) end
  redis.call('HSET', folds(id), 'strengths', strengths, 'count', total)
end

-- For the job's own worker, which takes over any fold whose helper has gone silent.
function operations.claim_fold(id, token, fold)
  if not holds(id, token) or not of_folds(id, 'count') then return 1 end
  if of_folds(id, 'scores:' .. fold) or tonumber(of_folds(id, 'until:' .. fold) or 0) > now() then return 0 end
  redis.call('HSET', folds(id), 'holder:' .. fold, token)
  return 1
end

-- For a helper: the last fold that nobody has tried, so that a fold which kills helpers kills only one.
function operations.take_fold(id, token, lease)
  for fold = tonumber(of_folds(id, 'count') or 0) - 1, 0, -1 do
    if redis.call('HSETNX', folds(id), 'holder:' .. fold, token) == 1 then
      redis.call('HSET', folds(id), 'until:' .. fold, now() + lease)
      return {fold, of_folds(id, 'strengths'), unpack(redis.call('HMGET', job(id), 'format', 'spec'))}
    end
  end
  return false
end

-- A helper gives its fold up, for anyone to take, once a job has waited `patience` for a worker.
function operations.renew_fold(id, token, fold, lease, patience)
  if of_folds(id, 'holder:' .. fold) ~= token then return 'lost' end
  if any_has_waited(patience) then
    redis.call('HDEL', folds(id), 'holder:' .. fold, 'until:' .. fold)
    return 'cancel'
  end
  redis.call('HSET', folds(id), 'until:' .. fold, now() + lease)
  return 'continue'
end

-- Without scores, the fold is left to the job's own worker.
function operations.finish_fold(id, token, fold, scores)
  if of_folds(id, 'holder:' .. fold) ~= token then return end
  redis.call('HSET', folds(id), 'until:' .. fold, 0)
  if scores ~= '' then redis.call('HSET', folds(id), 'scores:' .. fold, scores) end
end

function operations.fold_scores(id, ...)
  local found = {}
  for place, fold in ipairs({...}) do found[place] = of_folds(id, 'scores:' .. fold) end
  return found
end

