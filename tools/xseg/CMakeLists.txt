skerry_library(xseg_tool
  COLD ask.cpp csv.cpp drawing.cpp json.cpp report.cpp segments.cpp snapshot.cpp top.cpp
       trace.cpp upkeep.cpp
  PUBLIC xseg
  PRIVATE common_bytes common_terminal nlohmann_json::nlohmann_json)
skerry_program(xseg xseg_tool)
