skerry_library(common_storage
  SOURCES store_link.cpp
  PUBLIC xseg)
