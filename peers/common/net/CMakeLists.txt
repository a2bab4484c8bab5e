skerry_library(common_net
  SOURCES acceptor.cpp address.cpp listener.cpp listener_options.cpp places.cpp stream.cpp
  PUBLIC xseg common_bytes common_security)
