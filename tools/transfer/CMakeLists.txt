skerry_library(tools_transfer
  COLD batch.cpp flags.cpp key_list.cpp progress.cpp
  PUBLIC tools_common common_memcached_blocking common_net)
