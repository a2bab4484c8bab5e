skerry_library(skerry_tool
  SOURCES child.cpp console.cpp machine.cpp pipeline.cpp plan.cpp sockets.cpp
          supervisor.cpp
          config/catalog.cpp config/config_file.cpp config/flags.cpp config/settings.cpp
  PUBLIC xseg common_items common_net
  PRIVATE CLI11::CLI11 tomlplusplus::tomlplusplus)
skerry_program(skerry skerry_tool)
