skerry_library(common_memcached
  SOURCES error_lines.cpp client/commands.cpp client/replies.cpp
  PUBLIC xseg common_bytes
  PRIVATE Boost::headers OpenSSL::Crypto)
add_subdirectory(blocking)
