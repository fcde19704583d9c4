-- One hash tells every process whether the policies that it has cached are still valid.
--
--   server   the replication id of the server on which this epoch began, if it is known
--   epoch    when it began, in microseconds. A policy from another epoch is stale.
--   clock    counts the writes
--   padding  a value over the 64 bytes of hash-max-listpack-value. Without one, Redis keeps a small
--            hash as a list, and scans that for each field.
--   <slot>   a tag's version and marks: "<the clock at its last write>[ <writer>=<deadline>]..."
--
-- A token is "<server>/<epoch>:<clock>". A reader takes it before reading the database, so a write
-- that the read might have missed leaves a later version on one of the policy's tags.
--
-- The arguments are the operation, the hash's TTL, the replication id that the caller last saw,
-- the slots, and then:
--
--   identify   the replication id that the server has just given
--   confirm    a token. The reply is "fresh", "stale" or "busy", and the newest token.
--   mark       the writer, and how long its mark lasts. The reply is the epoch's age.
--   release    the writer. The reply is the epoch's age.
--
-- A warm request only reads the hash, and comes here if that leaves any doubt.
--
-- TTLs, deadlines and ages are in milliseconds.

local key, operation, ttl, slots = KEYS[1], ARGV[1], ARGV[2], ARGV[4]
local head = redis.pcall('HMGET', key, 'server', 'epoch', 'clock')
local server, epoch, clock = head[1], head[2], head[3]

-- A replica may lag, so it must confirm nothing. It refuses this write, which changes nothing.
if operation == 'confirm' then
  local reply = redis.pcall('HDEL', key, '')
  if type(reply) == 'table' and reply.err:find('READONLY') then return reply end
end

local function microseconds()
  local time = redis.call('TIME')
  return time[1] .. string.format('%06d', time[2])
end

local function keep_alive()
  if redis.call('PTTL', key) < tonumber(ttl) then redis.call('PEXPIRE', key, ttl) end
end

local function begin_epoch(server_id)
  server, epoch = server_id, microseconds()
  redis.call('HSET', key, 'server', server, 'epoch', epoch, 'clock', clock)
  redis.call('HSET', key, 'padding', string.rep('-', 65))
  keep_alive()
end

local function token() return server .. '/' .. epoch .. ':' .. clock end

local function is_number(value) return value and value:find('^%d+$') end

if not (server and server:find('^%w*$') and is_number(epoch) and is_number(clock)) then
  if head.err or server then redis.call('DEL', key) end
  clock = '0'
  begin_epoch(ARGV[3])
end

if operation == 'identify' then
  -- A restart or a promotion changes the replication id, and may have brought back old versions.
  if server ~= ARGV[5] then begin_epoch(ARGV[5]) end
  return 0
end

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
  local writer, own = ARGV[5], ''
  if operation == 'mark' then
    own = string.format(' %s=%.0f', writer, now + ARGV[6])
  else
    -- A full server refuses a script only if its first write takes memory. This one takes none.
    redis.call('PEXPIRE', key, math.max(tonumber(ttl), redis.call('PTTL', key)))
  end
  tick()
  for slot in slots:gmatch('%x+') do
    redis.call('HSET', key, slot, clock .. marks_of(redis.call('HGET', key, slot), writer) .. own)
  end
  keep_alive()
  return now - math.floor(epoch / 1000)
end

local seen_epoch, seen_clock = ARGV[5]:match('^(.*):(%d+)$')
local state = seen_epoch == server .. '/' .. epoch and 'fresh' or 'stale'
if state == 'fresh' and tonumber(seen_clock) > tonumber(clock) then
  -- The clock has gone back, so the server has lost writes.
  begin_epoch(server)
  state = 'stale'
end
for slot in slots:gmatch('%x+') do
  local value = redis.call('HGET', key, slot)
  if value and marks_of(value) ~= '' then return 'busy ' .. token() end
  if value and not is_number(value) then
    -- The mark has expired: its writer died, and may have committed at any time since leaving it.
    tick()
    value = clock
    redis.call('HSET', key, slot, value)
  end
  if state == 'fresh' and value and tonumber(value) > tonumber(seen_clock) then state = 'stale' end
end
if state == 'stale' then keep_alive() end
return state .. ' ' .. token()
