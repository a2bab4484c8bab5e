skerry_library(tools_common
  COLD child.cpp
  PUBLIC xseg)
