skerry_library(import_tool
  COLD copier.cpp
  PUBLIC tools_transfer)
skerry_program(skerry-import import_tool)
add_dependencies(skerry.bin skerry-import.bin)
