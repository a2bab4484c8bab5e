skerry_library(common_net
  SOURCES acceptor.cpp stream.cpp
  COLD address.cpp listener_options.cpp listener_set.cpp listen_entries.cpp
  PUBLIC xseg common_bytes common_security)
# A library of its own, so that only the programs that use it load c-ares.
skerry_library(common_resolver COLD resolver.cpp PUBLIC common_net PRIVATE ${LIBCARES})
