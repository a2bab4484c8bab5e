find_package(GTest REQUIRED)
find_package(rapidcheck REQUIRED)
include(GoogleTest)

# Makes a program of GoogleTest cases, built in units of BATCH files. Under ThreadSanitizer it has only
# the tests with "Threads" in their names, so a file without that word need not be built.
function(skerry_tests name)
  cmake_parse_arguments(PARSE_ARGV 1 ARG "" "BATCH" "SOURCES;LIBRARIES")
  # A sanitizer would make the tests with "FullSize" in their names take minutes, for no new coverage.
  set(filter "*")
  if(SKERRY_SANITIZE)
    set(filter "-*FullSize*")
  endif()
  if(SKERRY_SANITIZE STREQUAL thread)
    set(filter "*Threads*")
    set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${ARG_SOURCES})
    foreach(file IN LISTS ARG_SOURCES)
      file(STRINGS ${file} lines REGEX Threads)
      if(NOT lines AND file MATCHES "_test\\.cpp$")
        list(REMOVE_ITEM ARG_SOURCES ${file})
      endif()
    endforeach()
  endif()
  add_executable(${name} main.cpp ${ARG_SOURCES})
  target_include_directories(${name} PRIVATE ${PROJECT_SOURCE_DIR})
  target_link_libraries(${name} PRIVATE GTest::gmock ${ARG_LIBRARIES})
  # The tests themselves need not be fast.
  target_compile_options(${name} PRIVATE ${SKERRY_COLD})
  set_target_properties(${name} PROPERTIES
    INTERPROCEDURAL_OPTIMIZATION_RELEASE OFF UNITY_BUILD_BATCH_SIZE ${ARG_BATCH})
  gtest_discover_tests(${name} TEST_FILTER ${filter} PROPERTIES LABELS ${name}
                       DISCOVERY_MODE PRE_TEST DISCOVERY_TIMEOUT 60)
endfunction()

skerry_tests(xtypes_tests BATCH 0 LIBRARIES xseg rapidcheck SOURCES
  store_steps.cpp
  xtypes/audit.cpp
  xtypes/prefix_table_test.cpp
  xtypes/store_trace.cpp
  xtypes/xcache_header_test.cpp
  xtypes/xcache_kill_test.cpp
  xtypes/xcache_memory_test.cpp
  xtypes/xcache_pin_test.cpp
  xtypes/xcache_prefix_test.cpp
  xtypes/xcache_quota_test.cpp
  xtypes/xcache_reader_test.cpp
  xtypes/xcache_recovery_test.cpp
  xtypes/xcache_repair_test.cpp
  xtypes/xcache_resize_test.cpp
  xtypes/xcache_test.cpp
  xtypes/xhash_test.cpp
  xtypes/xq_test.cpp
  xtypes/xworkq_test.cpp)

set(libraries cached xseg rapidcheck)
if(NOT SKERRY_SANITIZE STREQUAL thread)
  list(APPEND libraries dns filed frontend monitor proxy scriptd skerry_tool synapsed tap bench_tool)
endif()
skerry_tests(unit_tests BATCH 24 LIBRARIES ${libraries} SOURCES
  peers/cached/items/flash_tier_test.cpp
  peers/cached/items/items_file_test.cpp
  peers/cached/blocks/block_server_test.cpp
  peers/cached/blocks/block_model_test.cpp
  peers/cached/blocks/test_cached.cpp
  peers/common/bytes/byte_buffer_test.cpp
  peers/common/bytes/decimal_test.cpp
  peers/common/items/effect_test.cpp
  peers/common/items/states_test.cpp
  peers/common/items/cache_file_test.cpp
  peers/common/links/topics_test.cpp
  peers/common/memcached/client_test.cpp
  peers/dns/zone_test.cpp
  peers/filed/objects/object_files_test.cpp
  peers/frontend/handover/format_test.cpp
  peers/frontend/memory/budget_test.cpp
  peers/frontend/memory/buffer_pool_test.cpp
  peers/frontend/passwords_test.cpp
  peers/frontend/protocol/text_codec_test.cpp
  peers/frontend/request_window_test.cpp
  peers/frontend/runtime_settings_test.cpp
  peers/frontend/session_test.cpp
  peers/monitor/metrics_test.cpp
  peers/proxy/placement_test.cpp
  peers/proxy/record_test.cpp
  peers/proxy/sharing/coordinator_test.cpp
  peers/scriptd/document_test.cpp
  peers/scriptd/lua/pattern_cost_test.cpp
  peers/scriptd/types_test.cpp
  peers/synapsed/clock_offset_test.cpp
  peers/synapsed/frames_test.cpp
  peers/synapsed/messages_test.cpp
  peers/tap/report_test.cpp
  store_steps.cpp
  tools/bench/bench_test.cpp
  tools/skerry/restart_policy_test.cpp
  tools/skerry/config/catalog_test.cpp
  tools/skerry/config/config_file_test.cpp
  tools/skerry/sizing_test.cpp
  xseg/machine_test.cpp
  xtypes/store_trace.cpp)

skerry_tests(xseg_tests BATCH 0 LIBRARIES xseg rapidcheck SOURCES
  store_steps.cpp
  xseg/transport/buffer_map_test.cpp
  xseg/client_test.cpp
  xseg/transport/endpoint_test.cpp
  xseg/error_test.cpp
  xseg/idler_test.cpp
  xseg/loop_test.cpp
  xseg/placement_test.cpp
  xseg/recovery_test.cpp
  xseg/routes_test.cpp
  xseg/segment_test.cpp
  xseg/settings/config_test.cpp
  xseg/test_pipeline.cpp
  xseg/trace/tracing_test.cpp
  xtypes/store_trace.cpp)

skerry_tests(store_tests BATCH 0 LIBRARIES filed_log SOURCES
  peers/filed/items/item_log_model_test.cpp
  peers/filed/items/item_log_test.cpp)

skerry_tests(ring_tests BATCH 9 LIBRARIES replicator SOURCES
  peers/replicator/elasticity_test.cpp
  peers/replicator/history_test.cpp
  peers/replicator/node_test.cpp
  peers/replicator/simulation/cluster.cpp
  peers/replicator/simulation/history.cpp
  peers/replicator/simulation/machine.cpp
  peers/replicator/simulation/machine_cache.cpp
  peers/replicator/simulation/trial.cpp
  peers/replicator/simulation/world.cpp
  peers/replicator/simulation_test.cpp
  peers/replicator/wire_test.cpp
  peers/common/ring/changes_test.cpp
  peers/common/ring/id_test.cpp
  peers/common/ring/list_json_test.cpp
  peers/common/ring/planner_test.cpp
  peers/common/ring_store/list_store_test.cpp
  peers/common/ring_store/test_etcd.cpp)

add_custom_target(test_programs)
if(NOT SKERRY_SANITIZE)
  add_dependencies(test_programs skerry-settings-page)
endif()
foreach(source ../docs/examples/readonly.cpp ../docs/examples/visits.cpp system/stub.cpp)
  cmake_path(GET source STEM name)
  add_executable(skerry-${name} ${source})
  target_compile_options(skerry-${name} PRIVATE ${SKERRY_COLD})
  use_usual_headers(skerry-${name})
  target_link_libraries(skerry-${name} PRIVATE xseg)
  add_dependencies(test_programs skerry-${name})
endforeach()

if(SKERRY_SANITIZE MATCHES fuzzer)
  add_subdirectory(fuzz)
endif()
