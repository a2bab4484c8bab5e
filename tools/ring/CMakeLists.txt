add_subdirectory(survey)
skerry_library(ring_tool
  COLD commands.cpp status.cpp
  PUBLIC ring_survey common_net common_ring_store
  PRIVATE common_terminal nlohmann_json::nlohmann_json)
skerry_program(skerry-ring ring_tool)
add_dependencies(skerry.bin skerry-ring.bin)
