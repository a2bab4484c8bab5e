# Defines config/peer_manifests.hpp. Only this library can include the peers' headers, and it links
# none of their code.
foreach(kind IN LISTS SKERRY_PEERS)
  string(APPEND includes "#include \"peers/${kind}/manifest.hpp\"\n")
  string(APPEND entries "  all[\"${kind}\"] = ${kind}::manifest();\n")
endforeach()
configure_file(config/peer_manifests.cpp.in peer_manifests.cpp)
add_library(peer_manifests STATIC ${CMAKE_CURRENT_BINARY_DIR}/peer_manifests.cpp)
target_include_directories(peer_manifests PRIVATE ${PROJECT_SOURCE_DIR})
target_compile_options(peer_manifests PRIVATE ${SKERRY_COLD})
target_link_libraries(peer_manifests PRIVATE xseg)
use_usual_headers(peer_manifests)

skerry_library(skerry_tool
  COLD client_addresses.cpp console.cpp item_copy.cpp memcached_file.cpp plan.cpp readiness.cpp
       reloader.cpp segment_setup.cpp segment_watcher.cpp sizing.cpp sockets.cpp
       supervised_process.cpp supervisor.cpp upgrade.cpp
       config/catalog.cpp config/changes.cpp config/config_file.cpp config/flags.cpp config/help.cpp
       config/memcached_values.cpp config/settings.cpp config/unsupported.cpp
       recipes/recipes.cpp recipes/ring.cpp recipes/ring_checks.cpp
  PUBLIC xseg common_net tools_common
  PRIVATE peer_manifests ring_survey common_flash common_items common_memcached common_ring common_storage
          PkgConfig::SYSTEMD tomlplusplus::tomlplusplus)
skerry_program(skerry skerry_tool)
