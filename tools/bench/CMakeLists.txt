find_package(ZLIB REQUIRED)

skerry_library(bench_tool
  SOURCES checker.cpp histogram.cpp run.cpp trace.cpp worker.cpp workload.cpp zipf.cpp
  COLD summary.cpp
  PUBLIC xseg
  PRIVATE nlohmann_json::nlohmann_json ZLIB::ZLIB)
skerry_program(xseg-bench bench_tool common_storage)
