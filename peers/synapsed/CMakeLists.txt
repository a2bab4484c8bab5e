skerry_library(synapsed
  SOURCES bridge.cpp connection.cpp dialer.cpp gate.cpp link.cpp messages.cpp outbox.cpp parser.cpp
          wire.cpp
  COLD version1.cpp credentials.cpp link_file.cpp settings.cpp
  PUBLIC xseg common_bytes common_links common_net common_security
  PRIVATE common_items ${LIBXXHASH})
skerry_program(skerry-synapsed synapsed common_storage)
