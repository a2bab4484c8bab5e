pkg_check_modules(PROMETHEUS REQUIRED IMPORTED_TARGET GLOBAL prometheus-cpp-core)
skerry_library(monitor
  COLD connection.cpp endpoints.cpp events.cpp history.cpp http.cpp metrics.cpp monitor.cpp probe.cpp
    reserves.cpp status.cpp survey.cpp
  PUBLIC xseg common_bytes common_latency common_net
  PRIVATE common_items common_links common_ring common_security nlohmann_json::nlohmann_json
    PkgConfig::HTTPLIB PkgConfig::PROMETHEUS)
skerry_embed(monitor page.inc page/*)
skerry_program(skerry-monitor monitor)
