skerry_library(synapsed
  SOURCES bridge.cpp connection.cpp dialer.cpp gate.cpp link.cpp messages.cpp outbox.cpp parser.cpp
          wire.cpp
  COLD credentials.cpp link_file.cpp settings.cpp version1.cpp
  PUBLIC xseg common_bytes common_items common_links common_net common_security
  PRIVATE ${LIBXXHASH})
skerry_program(skerry-synapsed synapsed common_storage)
