-- A bucket of up to `burst` tokens, which gains `rate` a second.

local function check(holds, flaw)
  if not holds then refuse("ERROR_ARGUMENT ratelimit:take: " .. flaw) end
end

return {
  take = creates_or_writes("rate:number burst:number amount:number?",
                           function(self, rate, burst, amount)
    amount = amount or 1
    check(rate >= 1e-9, "rate must be at least 1e-9")
    check(burst > 0 and burst <= 1e15, "burst must be above 0, and at most 1e15")
    check(amount >= 0 and amount <= burst, "amount must be from 0 to burst")

    -- The node that last took tokens may have a clock that is ahead.
    local clock, last = cache.now(), self.time
    local now = math.max(clock, last or clock)
    local tokens = last and math.min(burst, self.tokens + (now - last) * rate) or burst
    if tokens < amount then
      return ("DENIED %.0f"):format(math.ceil((now - clock + (amount - tokens) / rate) * 1000))
    end
    self.tokens, self.time = tokens - amount, now
    -- The bucket expires once it is full, since a new one is full too.
    cache.expire(now - clock + (burst - tokens + amount) / rate + 1)
    return "ALLOWED"
  end),
}
