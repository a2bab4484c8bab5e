find_package(GTest REQUIRED)
find_package(rapidcheck REQUIRED)
include(GoogleTest)

# Makes a program of GoogleTest cases, built in units of `batch` files. ctest runs those that match
# the filter.
function(skerry_tests name batch filter)
  target_include_directories(${name} PRIVATE ${PROJECT_SOURCE_DIR})
  target_link_libraries(${name} PRIVATE GTest::gmock ${ARGN})
  # The tests themselves need not be fast.
  target_compile_options(${name} PRIVATE -O1)
  set_target_properties(${name} PROPERTIES
    INTERPROCEDURAL_OPTIMIZATION_RELEASE OFF UNITY_BUILD_BATCH_SIZE ${batch})
  gtest_discover_tests(${name} TEST_FILTER ${filter} DISCOVERY_MODE PRE_TEST DISCOVERY_TIMEOUT 60)
endfunction()

add_executable(unit_tests
  main.cpp
  peers/cached/items_file_test.cpp
  peers/cached/objects/object_cache_test.cpp
  peers/cached/objects/object_model_test.cpp
  peers/cached/objects/test_tier.cpp
  peers/common/bytes/byte_buffer_test.cpp
  peers/common/bytes/decimal_test.cpp
  peers/common/items/effect_test.cpp
  peers/common/items/store_file_test.cpp
  peers/common/memcached/client_test.cpp
  peers/common/memcached/text_codec_test.cpp
  peers/common/security/passwords_test.cpp
  peers/filed/objects/object_files_test.cpp
  peers/frontend/adjustments_test.cpp
  peers/frontend/handover/format_test.cpp
  peers/frontend/session_test.cpp
  peers/proxy/placement_test.cpp
  peers/proxy/record_test.cpp
  peers/synapsed/clock_gap_test.cpp
  peers/synapsed/frames_test.cpp
  peers/synapsed/messages_test.cpp
  peers/tap/report_test.cpp
  store_steps.cpp
  tools/bench/bench_test.cpp
  tools/skerry/back_off_test.cpp
  tools/skerry/config/config_file_test.cpp
  tools/skerry/machine_test.cpp
  xseg/buffer_map_test.cpp
  xseg/client_test.cpp
  xseg/endpoint_test.cpp
  xseg/error_test.cpp
  xseg/idler_test.cpp
  xseg/loop_test.cpp
  xseg/placement_test.cpp
  xseg/recovery_test.cpp
  xseg/routes_test.cpp
  xseg/segment_test.cpp
  xseg/test_pipeline.cpp
  xseg/tracing_test.cpp
  xtypes/audit.cpp
  xtypes/store_trace.cpp
  xtypes/xcache_kill_test.cpp
  xtypes/xcache_memory_test.cpp
  xtypes/xcache_recovery_test.cpp
  xtypes/xcache_test.cpp
  xtypes/xhash_test.cpp
  xtypes/xq_test.cpp
  xtypes/xworkq_test.cpp)

if(SKERRY_SANITIZE STREQUAL thread)
  # Only the tests with this word in their names run, so a file without it need not be built.
  set(filter "*Threads*")
  get_target_property(files unit_tests SOURCES)
  list(FILTER files INCLUDE REGEX "_test\\.cpp$")
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${files})
  foreach(file IN LISTS files)
    file(STRINGS ${file} lines REGEX Threads)
    if(NOT lines)
      set_source_files_properties(${file} PROPERTIES HEADER_FILE_ONLY ON)
    endif()
  endforeach()
else()
  set(filter "*")
  add_executable(ring_tests
    peers/replicator/history_test.cpp
    peers/replicator/node_test.cpp
    peers/replicator/simulation/cluster.cpp
    peers/replicator/simulation/history.cpp
    peers/replicator/simulation/machine.cpp
    peers/replicator/simulation/machine_cache.cpp
    peers/replicator/simulation/trial.cpp
    peers/replicator/simulation/world.cpp
    peers/replicator/simulation_test.cpp
    main.cpp
    peers/common/ring/changes_test.cpp
    peers/common/ring/id_test.cpp
    peers/common/ring_store/list_json_test.cpp
    peers/common/ring_store/store_test.cpp
    peers/common/ring_store/test_etcd.cpp)
  skerry_tests(ring_tests 9 ${filter} common_ring_store replicator)
endif()
skerry_tests(unit_tests 28 ${filter}
  cached filed frontend proxy skerry_tool synapsed tap bench_tool rapidcheck)

foreach(example readonly visits)
  add_executable(skerry-${example} ${PROJECT_SOURCE_DIR}/docs/examples/${example}.cpp)
  target_link_libraries(skerry-${example} PRIVATE xseg)
endforeach()
add_executable(skerry-usurper system/usurper.cpp)
target_link_libraries(skerry-usurper PRIVATE xseg)

if(SKERRY_SANITIZE MATCHES fuzzer)
  add_subdirectory(fuzz)
endif()
