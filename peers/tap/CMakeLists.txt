skerry_library(tap
  SOURCES sources.cpp tap.cpp
  COLD report.cpp
  PUBLIC xseg common_clients
  PRIVATE common_bytes common_items nlohmann_json::nlohmann_json)
skerry_program(skerry-tap tap)
