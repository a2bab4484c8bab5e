skerry_library(xtypes
  SOURCES xcache.cpp xcache/checksums.cpp xcache/geometry.cpp xcache/layout.cpp
          xcache/lending.cpp xcache/opening.cpp xcache/prefix_flush.cpp
          xcache/reader.cpp xcache/repair.cpp xcache/resizing.cpp xcache/scan.cpp xcache/shard.cpp
          xcache/shard_quota.cpp xcache/shard_reclaim.cpp xcache/shard_recovery.cpp
          xcache/reserve_ledger.cpp xcache/reserving.cpp xcache/shard_reserves.cpp
          xcache/slab_log.cpp xcache/slab_pool.cpp prefix_table.cpp xhash.cpp
  PUBLIC Boost::headers Threads::Threads)
# Much of the code that reads shared memory is in headers, here and in xseg.
target_compile_features(xtypes PUBLIC cxx_std_20)
target_compile_options(xtypes INTERFACE -fno-strict-aliasing)
