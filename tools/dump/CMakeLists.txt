skerry_library(dump_tool
  COLD dumper.cpp output_file.cpp
  PUBLIC dump_file tools_transfer)
skerry_program(skerry-dump dump_tool)
add_dependencies(skerry.bin skerry-dump.bin)
