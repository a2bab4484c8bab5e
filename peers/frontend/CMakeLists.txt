skerry_library(frontend
  SOURCES acceptor.cpp client_socket.cpp connection.cpp counters.cpp frontend.cpp session.cpp
          statistics.cpp
  PUBLIC xseg common_bytes common_items common_memcached common_net)
skerry_program(skerry-frontend frontend CLI11::CLI11)
