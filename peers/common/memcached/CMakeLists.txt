skerry_library(common_memcached
  SOURCES binary_codec.cpp binary_replies.cpp codec.cpp meta_commands.cpp
          meta_replies.cpp text_codec.cpp text_commands.cpp text_replies.cpp
          client/commands.cpp client/replies.cpp
  PUBLIC xseg common_bytes
  PRIVATE Boost::headers OpenSSL::Crypto)
add_subdirectory(blocking)
