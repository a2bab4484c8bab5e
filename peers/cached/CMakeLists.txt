skerry_library(cached
  SOURCES cached.cpp control.cpp items_file.cpp
  PUBLIC xseg common_items)
skerry_program(skerry-cached cached CLI11::CLI11)
