skerry_library(common_memcached
  SOURCES text_commands.cpp text_decoder.cpp text_encoder.cpp
  PUBLIC xseg common_bytes)
