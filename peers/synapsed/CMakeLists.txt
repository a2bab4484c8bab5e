skerry_library(synapsed
  SOURCES bridge.cpp connection.cpp dialer.cpp gate.cpp link.cpp messages.cpp outbox.cpp parser.cpp
          wire.cpp
  COLD credentials.cpp roster.cpp settings.cpp topics.cpp
  PUBLIC xseg common_bytes common_net common_security
  PRIVATE common_items common_memcached nlohmann_json::nlohmann_json ${LIBXXHASH})
skerry_program(skerry-synapsed synapsed common_storage)
