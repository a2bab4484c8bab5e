skerry_library(filed
  SOURCES async_io.cpp filed.cpp store.cpp store_folder.cpp
          items/item_files.cpp items/item_store.cpp items/reaper.cpp
          flash/flash_files.cpp flash/flash_program.cpp
          objects/object_files.cpp objects/object_server.cpp objects/unsynced_writes.cpp
  PUBLIC xseg common_flash common_items common_storage
  PRIVATE common_bytes OpenSSL::Crypto ${LIBURING})
skerry_program(skerry-filed filed)
