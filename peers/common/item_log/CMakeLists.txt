skerry_library(common_item_log
  SOURCES record.cpp
  PUBLIC xseg
  PRIVATE common_bytes)
