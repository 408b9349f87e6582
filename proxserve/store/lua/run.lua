-- Running one operation. Redis never rolls a script back, so whatever can refuse it does so before the first write:
-- Redis itself if it is full or read-only, by the script's flags; then the user's rights; then the operation's checks.
-- Announcements come last, and may fail.

-- Every command that an operation uses, each followed by its least number of arguments.
local COMMANDS = {
  'DECRBY', 2, 'DEL', 1, 'EXISTS', 1, 'GET', 1, 'HDEL', 2, 'HEXISTS', 2, 'HGET', 2, 'HINCRBY', 3, 'HMGET', 2, 'HSET', 3,
  'HSETNX', 3, 'INCR', 1, 'INCRBY', 2, 'LLEN', 1, 'SADD', 2, 'SCARD', 1, 'SET', 2, 'SMEMBERS', 1, 'SREM', 2, 'ZADD', 3,
  'ZCARD', 1, 'ZRANGE', 3, 'ZRANGEBYSCORE', 3, 'ZREM', 2, 'ZREMRANGEBYSCORE', 3, 'ZSCORE', 2,
}

local refused, arguments = {}, {PREFIX .. 'any', '0', '0'}
for at = 1, #COMMANDS, 2 do
  if not redis.acl_check_cmd(COMMANDS[at], unpack(arguments, 1, COMMANDS[at + 1])) then table.insert(refused, COMMANDS[at]) end
end

-- With those of the `others`, each written out with its arguments.
function operations.refused_commands(...)
  for _, command in ipairs({...}) do
    local words = {}
    for word in command:gmatch('%S+') do table.insert(words, word) end
    if not redis.acl_check_cmd(unpack(words)) then table.insert(refused, table.concat(words, ' ', 1, math.min(#words, 2))) end
  end
  return refused
end

if refused[1] and ARGV[1] ~= 'refused_commands' then
  return redis.error_reply('NOPERM this user may not run ' .. table.concat(refused, ', ') .. ' on ' .. PREFIX .. '*')
end
local reply = operations[ARGV[1]](unpack(ARGV, 2))
for _, announcement in ipairs(announcements) do redis.pcall('PUBLISH', PREFIX .. 'events', announcement) end
return reply
