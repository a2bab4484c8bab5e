skerry_library(proxy
  SOURCES connection.cpp backend_client.cpp backend_set.cpp placement.cpp proxy.cpp dispatcher.cpp replication.cpp
          connection_pool.cpp record/invalidations.cpp record/record.cpp
  COLD reports.cpp backend.cpp settings.cpp health_checker.cpp dumps/dump.cpp dumps/dump_table.cpp
       dumps/key_lister.cpp record/layout.cpp record/record_file.cpp record/version1.cpp
  PUBLIC xseg common_items common_memcached_blocking common_net common_resolver
         common_security
  PRIVATE OpenSSL::Crypto)
skerry_program(skerry-proxy proxy)
