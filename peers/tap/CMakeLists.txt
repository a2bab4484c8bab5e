skerry_library(tap
  SOURCES tap.cpp
  COLD report.cpp
  PUBLIC xseg
  PRIVATE common_bytes common_items nlohmann_json::nlohmann_json)
skerry_program(skerry-tap tap)
