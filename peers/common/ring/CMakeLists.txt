skerry_library(common_ring
  SOURCES hash.cpp list.cpp
  COLD changes.cpp flaws.cpp id.cpp leave.cpp topics.cpp
  PUBLIC xseg)
