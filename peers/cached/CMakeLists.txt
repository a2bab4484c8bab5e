skerry_library(cached
  SOURCES combined_server.cpp items/executor.cpp items/item_control.cpp items/item_server.cpp
          items/items_file.cpp items/state_transfer.cpp items/write_through_server.cpp
          items/item_scanner.cpp items/flash/flash_index.cpp items/flash/flash_log.cpp
          items/flash/flash_reader.cpp items/flash/flash_reclaimer.cpp items/flash/flash_server.cpp
          items/flash/flash_slabs.cpp items/flash/flash_tier.cpp items/flash/flash_writer.cpp
          items/flash/flash_sweeper.cpp items/flash/shape.cpp
          items/file_pages.cpp items/memory_manager.cpp
          blocks/block_cache.cpp blocks/block_cache_shard.cpp blocks/block_reads.cpp
          blocks/block_server.cpp blocks/block_writes.cpp blocks/bucket_file.cpp blocks/flusher.cpp
  PUBLIC xseg common_flash common_item_log common_items common_storage)
skerry_program(skerry-cached cached)
