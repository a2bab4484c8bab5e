skerry_library(common_net
  SOURCES address.cpp listener.cpp
  PUBLIC xseg)
