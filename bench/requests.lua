-- For wrk. Its arguments: how many requests are written at a time, and "same", "urls", "post" or "keys".
local kind, fixed
local count = 0

local function post(headers)
  headers["Content-Type"] = "application/json"
  return wrk.format("POST", nil, headers, '{"item":"cake","amount":100}')
end

function init(args)
  kind = args[2]
  fixed = string.rep(kind == "post" and post({}) or wrk.format(), tonumber(args[1]))
end

function request()
  count = count + 1
  if kind == "urls" then return wrk.format(nil, wrk.path .. "?page=" .. count % 3000) end
  if kind == "keys" then return post({ ["Idempotency-Key"] = wrk.port .. "-" .. count }) end
  return fixed
end
