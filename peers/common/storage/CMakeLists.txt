skerry_library(common_storage
  SOURCES store_identity.cpp
  PUBLIC xseg)
