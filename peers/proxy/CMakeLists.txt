skerry_library(proxy
  SOURCES connection.cpp courier.cpp fleet.cpp placement.cpp proxy.cpp relay.cpp replication.cpp
          roster.cpp record/debts.cpp record/record.cpp
  COLD reports.cpp server_list.cpp settings.cpp warden.cpp dumps/dump.cpp dumps/dump_table.cpp
       dumps/walk.cpp record/layout.cpp record/record_file.cpp record/version1.cpp
  PUBLIC xseg common_items common_memcached_blocking common_net common_security
  PRIVATE OpenSSL::Crypto)
skerry_program(skerry-proxy proxy)
