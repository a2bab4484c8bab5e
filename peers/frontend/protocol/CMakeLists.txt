skerry_library(frontend_protocol
  SOURCES binary_codec.cpp binary_replies.cpp codec.cpp meta_commands.cpp meta_replies.cpp
          text_codec.cpp text_commands.cpp text_replies.cpp
  PUBLIC xseg common_bytes common_memcached common_net Boost::headers)
