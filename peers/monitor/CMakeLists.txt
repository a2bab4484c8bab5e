skerry_library(monitor
  COLD caller.cpp http.cpp metrics.cpp monitor.cpp site.cpp status.cpp survey.cpp
  PUBLIC xseg common_bytes common_net
  PRIVATE common_items common_links common_ring common_security nlohmann_json::nlohmann_json PkgConfig::HTTPLIB)
skerry_embed(monitor page.inc page/*)
skerry_program(skerry-monitor monitor)
