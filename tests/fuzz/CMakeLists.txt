add_custom_target(fuzzers)

function(skerry_fuzzer name library)
  add_executable(fuzz-${name} ${name}_fuzzer.cpp)
  target_include_directories(fuzz-${name} PRIVATE ${PROJECT_SOURCE_DIR})
  target_link_libraries(fuzz-${name} PRIVATE ${library} ${ARGN})
  target_link_options(fuzz-${name} PRIVATE -fsanitize=fuzzer)
  add_dependencies(fuzzers fuzz-${name})
endfunction()

add_library(conversation STATIC conversation.cpp)
target_include_directories(conversation PRIVATE ${PROJECT_SOURCE_DIR})
target_link_libraries(conversation PUBLIC frontend)

skerry_fuzzer(text conversation)
skerry_fuzzer(meta conversation)
skerry_fuzzer(binary conversation)
skerry_fuzzer(dump dump_file)
skerry_fuzzer(nbd nbd)
skerry_fuzzer(link synapsed)
skerry_fuzzer(ring replicator dns)
skerry_fuzzer(object scriptd common_bytes ${LIBXXHASH})
skerry_fuzzer(config skerry_tool frontend)
skerry_fuzzer(log filed_log spdlog::spdlog)

# No fuzzer is guided by these, and the counting would slow their build and every test.
foreach(target xtypes xseg cached filed proxy tap bench_tool xseg_tool ring_tests store_tests unit_tests xtypes_tests)
  target_compile_options(${target} PRIVATE
    -fno-sanitize-coverage=inline-8bit-counters,indirect-calls,pc-table,stack-depth,trace-cmp)
endforeach()
