skerry_library(common_ring
  SOURCES hash.cpp list.cpp
  COLD changes.cpp id.cpp leave.cpp list_json.cpp topics.cpp validation.cpp
  PUBLIC xseg
  PRIVATE nlohmann_json::nlohmann_json)
