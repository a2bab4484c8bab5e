skerry_library(xseg_tool
  SOURCES views.cpp
  PUBLIC xseg
  PRIVATE nlohmann_json::nlohmann_json)
skerry_program(xseg xseg_tool CLI11::CLI11)
