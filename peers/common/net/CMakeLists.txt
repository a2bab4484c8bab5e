skerry_library(common_net
  SOURCES acceptor.cpp stream.cpp
  COLD address.cpp listener_options.cpp listener_set.cpp places.cpp
  PUBLIC xseg common_bytes common_security)
