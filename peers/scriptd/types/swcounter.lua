-- The last samples, in the fields 1 to `size`. `last` is the field of the newest.

local function folds(step, finish)
  return reads(function(self)
    local result, count = nil, 0
    for _, sample in ipairs(self) do
      result, count = result and step(result, sample) or sample, count + 1
    end
    if not result then return "NOT_FOUND" end
    return finish and finish(result, count) or result
  end)
end

return {
  new = creates("size:integer?", function(self, size)
    if size and size < 1 then refuse("ERROR_ARGUMENT swcounter:new: size must be at least 1") end
    self.size, self.last = size or 16, 0
  end),

  add = writes("sample:number", function(self, sample)
    local last = self.last % self.size + 1
    self.last, self[last] = last, sample
  end),

  getlast = reads(function(self) return self[self.last] or "NOT_FOUND" end),
  getmin = folds(math.min),
  getmax = folds(math.max),
  -- A sum of integers could overflow.
  getavg = folds(function(sum, sample) return sum + 0.0 + sample end,
                 function(sum, count) return sum / count end),
}
