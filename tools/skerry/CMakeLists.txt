skerry_library(skerry_tool
  SOURCES child.cpp machine.cpp options.cpp pipeline.cpp plan.cpp privileges.cpp
  PUBLIC xseg common_items common_net
  PRIVATE CLI11::CLI11 ${LIBCAP})
skerry_program(skerry skerry_tool)
