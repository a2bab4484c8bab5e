skerry_library(common_clients SOURCES address.cpp address_table.cpp PUBLIC xseg)
