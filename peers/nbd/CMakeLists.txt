skerry_library(nbd
  SOURCES codec.cpp connection.cpp negotiation.cpp server.cpp striper.cpp volume.cpp
  PUBLIC xseg common_bytes common_net common_storage)
skerry_program(skerry-nbd nbd)
