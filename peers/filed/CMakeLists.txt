skerry_library(filed
  SOURCES failure.cpp filed.cpp io.cpp root.cpp store.cpp transfer.cpp workers.cpp
          items/item_files.cpp items/item_store.cpp items/reaper.cpp
          objects/object_files.cpp objects/object_server.cpp objects/unsynced_writes.cpp
  PUBLIC xseg common_items common_storage
  PRIVATE common_bytes OpenSSL::Crypto ${LIBURING})
skerry_program(skerry-filed filed)
