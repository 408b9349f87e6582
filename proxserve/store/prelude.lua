-- Comes before each script, which adds its functions to `operations`.
local PREFIX = 'proxserve:'
local operations = {}

local function now()
  local time = redis.call('TIME')
  return time[1] * 1000 + math.floor(time[2] / 1000)
end

