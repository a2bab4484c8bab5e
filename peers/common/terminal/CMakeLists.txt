skerry_library(common_terminal
  COLD text.cpp
  PUBLIC xseg)
