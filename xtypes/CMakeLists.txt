skerry_library(xtypes
  SOURCES xcache.cpp xcache/geometry.cpp xcache/opening.cpp xcache/scan.cpp xcache/shard.cpp
          xcache/shard_reclaim.cpp xcache/shard_recovery.cpp xcache/slab_log.cpp
          xcache/slab_pool.cpp xhash.cpp
  PUBLIC Boost::headers Threads::Threads)
