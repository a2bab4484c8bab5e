skerry_library(restore_tool
  COLD input_file.cpp restorer.cpp
  PUBLIC dump_file tools_transfer)
skerry_program(skerry-restore restore_tool)
add_dependencies(skerry.bin skerry-restore.bin)
