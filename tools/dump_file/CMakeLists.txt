skerry_library(dump_file
  COLD blocks.cpp items.cpp
  PUBLIC xseg common_bytes
  PRIVATE ${LIBXXHASH} ${LIBZSTD})
