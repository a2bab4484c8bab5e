skerry_library(common_acl
  SOURCES rights_table.cpp
  PUBLIC xseg
  PRIVATE common_bytes)
