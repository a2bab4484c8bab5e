skerry_library(common_latency COLD histograms.cpp PUBLIC xseg)
