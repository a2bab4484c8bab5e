skerry_library(proxy
  SOURCES connection.cpp courier.cpp fleet.cpp placement.cpp proxy.cpp relay.cpp replication.cpp
          roster.cpp record/debts.cpp record/record.cpp
  COLD reports.cpp settings.cpp warden.cpp record/record_file.cpp
  PUBLIC xseg common_items common_memcached common_net common_security
  PRIVATE OpenSSL::Crypto)
skerry_program(skerry-proxy proxy)
