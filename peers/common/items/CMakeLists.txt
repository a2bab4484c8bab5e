skerry_library(common_items
  SOURCES effect.cpp topics.cpp
  PUBLIC xseg
  PRIVATE common_bytes)
