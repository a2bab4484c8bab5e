skerry_library(common_items
  SOURCES effect.cpp store_file.cpp topics.cpp
  PUBLIC xseg
  PRIVATE common_bytes)
