skerry_library(common_items
  SOURCES effect.cpp
  PUBLIC xseg
  PRIVATE common_bytes)
