"""The soak: a checked load on a ring with Lua objects, under kills and changes."""
