skerry_library(xseg_tool
  COLD ask.cpp drawing.cpp json.cpp report.cpp segments.cpp snapshot.cpp text.cpp top.cpp upkeep.cpp
  PUBLIC xseg
  PRIVATE nlohmann_json::nlohmann_json)
skerry_program(xseg xseg_tool)
