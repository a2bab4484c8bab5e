-- Keys and their values, each a field of the object.

local function pair(key, value) return key .. " : " .. value end

local function lists(describe)
  return reads(function(self)
    local list = {}
    for key, value in pairs(self) do list[#list + 1] = describe(key, value) end
    return list
  end)
end

return {
  new = creates(function() end),
  put = writes("key value", function(self, key, value) self[key] = value end),
  delete = writes("key", function(self, key) self[key] = nil end),
  get = reads("key", function(self, key)
    local value = self[key]
    return value and pair(key, value) or "NOT_FOUND"
  end),
  count = reads(function(self) return #self end),
  getkeys = lists(function(key) return key end),
  getvalues = lists(function(_, value) return value end),
  getall = lists(pair),
}
