skerry_library(synapsed
  SOURCES bridge.cpp connection.cpp inbound_queue.cpp link.cpp messages.cpp frame_writer.cpp parser.cpp
          wire.cpp
  COLD bridge_topics.cpp credentials.cpp link_file.cpp link_numbers.cpp settings.cpp version1.cpp
  PUBLIC xseg common_bytes common_items common_links common_net common_resolver common_security
  PRIVATE ${LIBXXHASH})
skerry_program(skerry-synapsed synapsed common_storage)
