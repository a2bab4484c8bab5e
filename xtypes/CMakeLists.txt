skerry_library(xtypes
  SOURCES xcache.cpp xcache/geometry.cpp xcache/scan.cpp xcache/shard.cpp xcache/shard_reclaim.cpp
          xcache/slab_log.cpp xhash.cpp
  PUBLIC Threads::Threads)
