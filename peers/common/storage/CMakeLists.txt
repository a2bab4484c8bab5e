skerry_library(common_storage
  SOURCES nbd_place.cpp store_link.cpp
  PUBLIC xseg common_net)
