skerry_library(common_ring
  SOURCES changes.cpp flaws.cpp hash.cpp id.cpp list.cpp
  PUBLIC xseg)
