skerry_library(common_ring_store
  COLD etcd_gateway.cpp etcd_store.cpp file_store.cpp http_client.cpp list_store.cpp
  PUBLIC common_ring common_security
  PRIVATE common_bytes common_net CURL::libcurl nlohmann_json::nlohmann_json)
