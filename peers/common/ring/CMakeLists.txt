skerry_library(common_ring
  SOURCES hash.cpp list.cpp planner.cpp range.cpp
  COLD changes.cpp health.cpp id.cpp leave.cpp list_json.cpp shares.cpp topics.cpp validation.cpp
  PUBLIC xseg
  PRIVATE common_bytes nlohmann_json::nlohmann_json)
