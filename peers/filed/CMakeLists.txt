# The log is a library of its own, for its tests and its fuzzer.
skerry_library(filed_log
  SOURCES items/checkpoint.cpp items/disk_folder.cpp items/double_file.cpp items/index.cpp
          items/item_log.cpp items/item_log_prefixes.cpp items/item_log_recovery.cpp
          items/item_log_space.cpp items/summary.cpp
  PUBLIC xseg common_bytes common_item_log)
skerry_library(filed
  SOURCES async_io.cpp filed.cpp store.cpp store_folder.cpp
          flash/flash_files.cpp flash/flash_program.cpp items/item_store.cpp items/migration.cpp
          objects/object_files.cpp objects/object_server.cpp objects/unsynced_writes.cpp
  PUBLIC xseg common_flash common_items common_storage filed_log
  PRIVATE OpenSSL::Crypto ${LIBURING})
skerry_program(skerry-filed filed)
