skerry_library(tap
  SOURCES printer.cpp report.cpp tap.cpp
  PUBLIC xseg
  PRIVATE common_bytes nlohmann_json::nlohmann_json)
skerry_program(skerry-tap tap)
