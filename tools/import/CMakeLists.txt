skerry_library(import_tool
  COLD copier.cpp progress.cpp
  PUBLIC tools_common common_memcached_blocking common_net common_terminal)
skerry_program(skerry-import import_tool)
add_dependencies(skerry.bin skerry-import.bin)
