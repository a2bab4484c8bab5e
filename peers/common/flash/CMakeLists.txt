skerry_library(common_flash
  SOURCES files.cpp
  PUBLIC xseg)
