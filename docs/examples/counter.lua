-- A type: the file's name is its name, and it returns its methods.
return {
  add = creates_or_writes("amount:integer?", function(self, amount)
    self.total = (self.total or 0) + (amount or 1)
    return self.total
  end),

  get = reads(function(self) return self.total end),

  -- It asks all the counters at once, whichever nodes they are on.
  sum = reads_others("name...", function(...)
    local calls, sum = {}, 0
    for i, name in ipairs({...}) do calls[i] = "counter:get:" .. name end
    local totals, errors = cache.call_all(calls)
    for i = 1, #calls do
      if errors[i] and errors[i] ~= "ERROR_CACHE_MISS" then refuse(errors[i]) end
      sum = sum + (totals[i] or 0)
    end
    return sum
  end),
}
