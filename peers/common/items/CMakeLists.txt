skerry_library(common_items
  SOURCES effect.cpp states.cpp cache_file.cpp open_state.cpp reserves.cpp topics.cpp
  PUBLIC xseg common_ring
  PRIVATE common_bytes)
