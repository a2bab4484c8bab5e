-- A limit for each hour, day or month of the calendar, in UTC.

local HOUR, DAY = 3600, 86400

-- For each kind of period, the time at which the next one begins.
local next_start = {
  hour = function(now) return (now // HOUR + 1) * HOUR end,
  day = function(now) return (now // DAY + 1) * DAY end,
  month = function(now)
    local in_next = (now // DAY + 32 - cache.date(now).day) * DAY
    return in_next - (cache.date(in_next).day - 1) * DAY
  end,
}

local function renew(self)
  self.left = self.limit
  self.renews = next_start[self.period](math.floor(cache.now()))
end

return {
  new = creates("limit:integer period", function(self, limit, period)
    if limit < 0 then refuse("ERROR_ARGUMENT quota:new: limit is negative") end
    if not next_start[period] then refuse("NOT_CREATED") end
    self.limit, self.period = limit, period
    renew(self)
  end),

  addandcheck = writes("amount:integer?", function(self, amount)
    amount = amount or 1
    if amount < 0 then refuse("ERROR_ARGUMENT quota:addandcheck: amount is negative") end
    if cache.now() >= self.renews then renew(self) end
    local left = self.left
    if amount > left then return "QUOTA_EXCEEDED" end
    self.left = left - amount
    return "QUOTA_OK"
  end),

  reset = writes(function(self)
    renew(self)
    return "QUOTA_OK"
  end),
}
