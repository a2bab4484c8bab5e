skerry_library(xseg_tool
  COLD ask.cpp csv.cpp diagram.cpp json.cpp maintenance.cpp report.cpp segments.cpp snapshot.cpp
       top.cpp trace.cpp
  PUBLIC xseg
  PRIVATE common_bytes common_terminal nlohmann_json::nlohmann_json)
skerry_program(xseg xseg_tool)
