-- The ring, as this node knows it.

return {
  nodes = reads_others(function() return cache.nodes() or "" end),
  owner = reads_others("key", function(key) return cache.owner(key) or "NOT_FOUND" end),
}
