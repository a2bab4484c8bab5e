skerry_library(common_links
  COLD topics.cpp
  PRIVATE xseg common_memcached nlohmann_json::nlohmann_json)
