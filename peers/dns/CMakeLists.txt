skerry_library(dns
  COLD server.cpp zone.cpp
  PUBLIC xseg common_bytes common_net common_ring
  PRIVATE resolv)
skerry_program(skerry-dns dns)
