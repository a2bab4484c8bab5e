skerry_library(cached
  SOURCES cached.cpp
  PUBLIC xseg common_items)
skerry_program(skerry-cached cached)
