-- For wrk: writes several requests at a time. The script's argument says how many.
local requests

function init(args)
  requests = string.rep(wrk.format(), tonumber(args[1]))
end

function request()
  return requests
end
