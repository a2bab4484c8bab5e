skerry_library(cached
  SOURCES cached.cpp control.cpp executor.cpp items_file.cpp state_transfer.cpp tier.cpp
          objects/bucket_file.cpp objects/catalog.cpp objects/depot.cpp objects/flusher.cpp
          objects/object_cache.cpp objects/object_memory.cpp objects/object_reads.cpp
          objects/object_writes.cpp objects/shelf.cpp
  COLD objects/object_settings.cpp
  PUBLIC xseg common_items common_storage)
skerry_program(skerry-cached cached)
