skerry_library(common_memcached_blocking
  COLD key_file.cpp listing.cpp client.cpp connection.cpp
  PUBLIC xseg common_items common_memcached common_net)
