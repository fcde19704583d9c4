-- One hash tells every process whether the rules that it holds are still true.
--
--   server   the replication id of the server that began this epoch
--   epoch    when it began, in microseconds. Rules from another epoch are stale.
--   clock    counts the writes of this epoch
--   <slot>   "<the clock at the topic's last write>[ <writer>=<deadline>]..."
--
-- A "moment" is "<server>/<epoch>:<clock>". A reader notes it before reading the database, so a
-- write that the read might have missed leaves a later clock on one of the rules' topics.

local key, operation, life, slots = KEYS[1], ARGV[1], tonumber(ARGV[2]), ARGV[3]

local function microseconds()
  local time = redis.call('TIME')
  return time[1] .. string.format('%06d', time[2])
end

local function keep_alive()
  if redis.call('PTTL', key) < life then redis.call('PEXPIRE', key, life) end
end

-- A restart or a promotion changes the replication id, and may have brought back old stamps.
local replication = redis.call('INFO', 'replication')
if not replication:find('role:master', 1, true) then
  return redis.error_reply('ERR the server is a replica')
end
local _, at = replication:find('master_replid:', 1, true)
local server = replication:sub(at + 1, at + 12)

local head = redis.pcall('HMGET', key, 'server', 'epoch', 'clock')
local epoch, clock = head[2], head[3]
if not (epoch and epoch:find('^%d+$') and clock and clock:find('^%d+$')) then
  if head.err or head[1] then redis.call('DEL', key) end
  head[1], clock = false, '0'
end
if head[1] ~= server then
  epoch = microseconds()
  redis.call('HSET', key, 'server', server, 'epoch', epoch, 'clock', clock)
  keep_alive()
end

local function moment() return server .. '/' .. epoch .. ':' .. clock end

-- Nothing at all has been written since these rules were last confirmed.
if operation == 'reconfirm' and ARGV[4] == moment() then return 'fresh' end

local now = math.floor(tonumber(microseconds()) / 1000)

local function tick() clock = string.format('%d', redis.call('HINCRBY', key, 'clock', 1)) end

-- A slot's marks, without the expired ones and without `writer`'s.
local function marks_of(value, writer)
  local marks = ''
  for owner, deadline in (value or ''):gmatch(' (%x+)=(%d+)') do
    if owner ~= writer and tonumber(deadline) > now then
      marks = marks .. ' ' .. owner .. '=' .. deadline
    end
  end
  return marks
end

if operation == 'mark' or operation == 'release' then
  local writer, own = ARGV[4], ''
  if operation == 'mark' then
    own = string.format(' %s=%.0f', writer, now + ARGV[5])
  else
    -- A full server refuses a script only if its first write takes memory. This one takes none.
    redis.call('PEXPIRE', key, math.max(life, redis.call('PTTL', key)))
  end
  tick()
  for slot in slots:gmatch('%x+') do
    redis.call('HSET', key, slot, clock .. marks_of(redis.call('HGET', key, slot), writer) .. own)
  end
  keep_alive()
  return now - math.floor(epoch / 1000)
end

local seen_epoch, seen_clock = ARGV[4]:match('^(.*):(%d+)$')
local state = seen_epoch == server .. '/' .. epoch and 'fresh' or 'stale'
for slot in slots:gmatch('%x+') do
  local value = redis.call('HGET', key, slot)
  if value and marks_of(value) ~= '' then return 'busy ' .. moment() end
  if value and not value:find('^%d+$') then
    -- Its writer died, and may have committed at any time since it left the mark.
    tick()
    value = clock
    redis.call('HSET', key, slot, value)
  end
  if state == 'fresh' and value and tonumber(value) > tonumber(seen_clock) then state = 'stale' end
end
if state == 'stale' then keep_alive() end
return state .. ' ' .. moment()
