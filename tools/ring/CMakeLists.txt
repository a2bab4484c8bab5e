skerry_library(ring_tool
  COLD orders.cpp status.cpp
  PUBLIC skerry_tool common_ring_store
  PRIVATE common_terminal nlohmann_json::nlohmann_json)
skerry_program(skerry-ring ring_tool)
add_dependencies(skerry.bin skerry-ring.bin)
