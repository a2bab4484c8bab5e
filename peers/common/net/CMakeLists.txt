skerry_library(common_net
  SOURCES address.cpp listener.cpp places.cpp
  PUBLIC xseg)
