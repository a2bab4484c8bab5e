pkg_check_modules(LDNS REQUIRED IMPORTED_TARGET GLOBAL ldns)
skerry_library(dns
  COLD message.cpp server.cpp zone.cpp
  PUBLIC xseg common_bytes common_net common_ring
  PRIVATE PkgConfig::LDNS)
skerry_program(skerry-dns dns)
