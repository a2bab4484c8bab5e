skerry_library(common_net
  SOURCES acceptor.cpp address.cpp listener.cpp places.cpp
  PUBLIC xseg)
