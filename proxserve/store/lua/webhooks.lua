-- A tenant's `webhooks` are its ended jobs by the time of the next attempt. Taking one puts that off by a lease.

-- Returns {tenant, id, webhook} for each that is due, as far as its tenant has room: `most`, less those in `busy`.
function operations.take_webhooks(busy, most, lease)
  local taken, under_way = {}, cjson.decode(busy)
  for _, tenant in ipairs(redis.call('SMEMBERS', PREFIX .. 'tenants')) do
    local room = most - (under_way[tenant] or 0)
    for _, id in ipairs(room > 0 and due(own(tenant, 'webhooks'), room) or {}) do
      redis.call('ZADD', own(tenant, 'webhooks'), now() + lease, id)
      table.insert(taken, {tenant, id, get(id, 'webhook')})
    end
  end
  return taken
end

-- A report on an attempt that another process has already reported is dropped.
function operations.report_webhook(id, attempt, delivery, outcome, delay)
  local tenant, earlier = tenant_of(id), get(id, 'delivery')
  if not earlier or cjson.decode(earlier).attempts >= tonumber(attempt) then return end
  redis.call('HSET', job(id), 'delivery', delivery)
  tally(tenant, 'webhooks:' .. outcome)
  if outcome == 'retried' then
    redis.call('ZADD', own(tenant, 'webhooks'), now() + delay, id)
  else
    redis.call('ZREM', own(tenant, 'webhooks'), id)
  end
end

