-- Members, each a field of the object.

local function sorted_keys(present)
  local list = {}
  for member in pairs(present) do list[#list + 1] = member end
  table.sort(list)
  return list
end

-- Returns the named sets' lists. A missing set may have been evicted, so it is an error, not empty.
local function lists_of(...)
  local calls = {}
  for i, name in ipairs({...}) do calls[i] = "set:getall:" .. name end
  local lists, errors = cache.call_all(calls)
  for i = 1, #calls do
    if errors[i] then refuse(errors[i]) end
  end
  return lists
end

local function members_in(list) return list:gmatch("([^\r]*)\r\n") end

return {
  new = creates(function() end),
  put = writes("member", function(self, member) self[member] = true end),
  delete = writes("member", function(self, member) self[member] = nil end),
  exist = reads("member", function(self, member)
    return self[member] and "EXISTS" or "NOT_FOUND"
  end),
  count = reads(function(self) return #self end),

  getall = reads(function(self)
    local list = {}
    for member in pairs(self) do list[#list + 1] = member end
    return list
  end),

  union = uses_others(reads("other...?", function(self, ...)
    local present = {}
    for member in pairs(self) do present[member] = true end
    for _, list in ipairs(lists_of(...)) do
      for member in members_in(list) do present[member] = true end
    end
    return sorted_keys(present)
  end)),

  intersection = uses_others(reads("other...?", function(self, ...)
    local present = self
    for _, list in ipairs(lists_of(...)) do
      local left = {}
      for member in members_in(list) do left[member] = present[member] end
      present = left
    end
    return sorted_keys(present)
  end)),
}
