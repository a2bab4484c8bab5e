skerry_library(proxy
  SOURCES backend_client.cpp backend_set.cpp connection.cpp connection_pool.cpp copier.cpp
          dispatcher.cpp invalidator.cpp placement.cpp proxy.cpp replication.cpp snapshot.cpp
          record/invalidations.cpp
  COLD backend.cpp controller.cpp discovery.cpp health_checker.cpp host_watcher.cpp reports.cpp
       routing.cpp settings.cpp state_exchange.cpp dumps/dump.cpp dumps/dump_table.cpp
       dumps/key_lister.cpp record/record.cpp record/record_file.cpp record/version1.cpp
       sharing/coordinator.cpp sharing/encoding.cpp sharing/identity_tracker.cpp sharing/quorum.cpp
       sharing/state.cpp sharing/transitions.cpp
  PUBLIC xseg common_items common_memcached_blocking common_net common_resolver
         common_security
  PRIVATE OpenSSL::Crypto nlohmann_json::nlohmann_json)
skerry_program(skerry-proxy proxy)
