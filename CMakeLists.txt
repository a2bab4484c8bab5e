cmake_minimum_required(VERSION 3.25)
project(skerry VERSION 0.1.0 LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)

# Most of a file's time goes to its headers, so each library is built, and linted, as one unit. Names
# in unnamed namespaces must therefore differ within a library.
if(NOT DEFINED CMAKE_UNITY_BUILD)
  set(CMAKE_UNITY_BUILD ON)
endif()
set(CMAKE_UNITY_BUILD_BATCH_SIZE 0)
# GCC then takes each source for a header, and warns of the frames of its coroutines.
add_compile_options($<$<CXX_COMPILER_ID:GNU>:-Wno-subobject-linkage>)

# Shared memory holds different types at one address over time, hence no strict aliasing.
add_compile_options(-fno-strict-aliasing -fstack-protector-strong)

# What the xseg library needs.
find_package(Boost 1.74 REQUIRED)
find_package(fmt REQUIRED)
find_package(spdlog REQUIRED)
find_package(Threads REQUIRED)
find_library(SKERRY_LIBCAP cap REQUIRED)
find_library(SKERRY_LIBNUMA numa REQUIRED)

# Makes a library of the current folder. Its include path holds a link to that folder and nothing
# else, so code can include only from the libraries that its target links. COLD are further sources.
function(skerry_library name)
  cmake_parse_arguments(PARSE_ARGV 1 ARG "" "" "SOURCES;COLD;PUBLIC;PRIVATE")
  file(RELATIVE_PATH folder ${PROJECT_SOURCE_DIR} ${CMAKE_CURRENT_SOURCE_DIR})
  set(root ${PROJECT_BINARY_DIR}/include/${name})
  cmake_path(GET folder PARENT_PATH parent)
  file(MAKE_DIRECTORY ${root}/${parent})
  file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR} ${root}/${folder} SYMBOLIC)
  if(ARG_SOURCES AND ARG_COLD AND SKERRY_COLD)
    # CMake leaves a source with options of its own out of the library's unit, so these get a second.
    list(TRANSFORM ARG_COLD REPLACE .+ "#include \"${folder}/\\0\"\n")
    string(JOIN "" includes ${ARG_COLD})
    set(ARG_COLD ${CMAKE_CURRENT_BINARY_DIR}/cold.cpp)
    file(CONFIGURE OUTPUT ${ARG_COLD} CONTENT "@includes@" @ONLY)
    set_source_files_properties(${ARG_COLD} PROPERTIES COMPILE_OPTIONS "${SKERRY_COLD}")
  endif()
  add_library(${name} STATIC ${ARG_SOURCES} ${ARG_COLD})
  if(NOT ARG_SOURCES)
    target_compile_options(${name} PRIVATE ${SKERRY_COLD})
  endif()
  if(PROJECT_IS_TOP_LEVEL AND NOT name STREQUAL xtypes)
    use_usual_headers(${name})
  endif()
  target_include_directories(${name} PUBLIC $<BUILD_INTERFACE:${root}>)
  target_link_libraries(${name} PUBLIC ${ARG_PUBLIC} PRIVATE ${ARG_PRIVATE})
endfunction()

# Another project gets that library and nothing else, built with its own flags.
if(NOT PROJECT_IS_TOP_LEVEL)
  add_compile_options(-UNDEBUG)
  add_subdirectory(xtypes)
  add_subdirectory(xseg)
  return()
endif()

option(SKERRY_TESTS "Build the tests, and treat warnings as errors" OFF)
set(SKERRY_SANITIZE "" CACHE STRING "Sanitizers to build with, such as address,undefined or thread")

set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)

# Assertions stay on in every build: a cache that stops is better than one that answers wrongly.
set(CMAKE_CXX_FLAGS_RELEASE "-O3 -g1")
if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()

add_compile_options(-Wall -Wextra -Wpedantic -Wshadow -Wconversion)
if(SKERRY_TESTS)
  add_compile_options(-Werror)
endif()
if(SKERRY_SANITIZE)
  # Clang takes twice as long to optimise checked code as to compile it, and tests gain little by it.
  add_compile_options($<IF:$<CXX_COMPILER_ID:Clang>,-O0,-O1> -fsanitize=${SKERRY_SANITIZE} -fno-sanitize-recover=all
                      -fno-omit-frame-pointer -D_GLIBCXX_ASSERTIONS)
  add_link_options(-fsanitize=${SKERRY_SANITIZE})
  # These are quicker to link, and to start.
  add_compile_options(-fno-pie)
  add_link_options(-no-pie -fuse-ld=gold)
  # Clang 14 cannot compile a coroutine with this check.
  add_compile_options($<$<CXX_COMPILER_ID:Clang>:-fno-sanitize=function>)
  # This one needs a pipe, and so raises a false alarm in a process that is out of descriptors.
  add_compile_options(-fno-sanitize=vptr)
  # ThreadSanitizer cannot model fences. Ours only keep wake-ups from being lost; they guard no data.
  add_compile_options($<$<CXX_COMPILER_ID:GNU>:-Wno-tsan>)
else()
  set(CMAKE_INTERPROCEDURAL_OPTIMIZATION_RELEASE ON)
  # For code that is on no request's path, such as all that reads flags. It halves the build's time.
  set(SKERRY_COLD -O1 -fno-lto)
  # fmt turns this false alarm off with a pragma, which does not reach link-time optimisation.
  add_link_options($<$<CXX_COMPILER_ID:GNU>:-Wno-stringop-overflow>)
endif()

find_package(CURL 7.87 REQUIRED)
find_package(nlohmann_json REQUIRED)
find_package(OpenSSL 3 REQUIRED)
find_package(PkgConfig REQUIRED)
find_package(tomlplusplus REQUIRED)
pkg_check_modules(EDIT REQUIRED IMPORTED_TARGET libedit)
pkg_check_modules(HTTPLIB REQUIRED IMPORTED_TARGET cpp-httplib)
pkg_check_modules(LUA REQUIRED IMPORTED_TARGET lua5.4-c++)
pkg_check_modules(SASL REQUIRED IMPORTED_TARGET libsasl2)
pkg_check_modules(SYSTEMD REQUIRED IMPORTED_TARGET libsystemd)
find_library(LIBCARES cares REQUIRED)
find_library(LIBURING uring REQUIRED)
find_library(LIBXXHASH xxhash REQUIRED)
find_library(LIBZSTD zstd REQUIRED)
# Linked statically, so that a program holds only the part that it uses.
find_library(PROTOBUF_LITE_ARCHIVE libprotobuf-lite.a REQUIRED)
find_program(PROTOC protoc REQUIRED)

# The headers that nearly every unit reads are compiled once.
file(CONFIGURE OUTPUT empty.cpp CONTENT "")
add_library(usual_headers OBJECT ${PROJECT_BINARY_DIR}/empty.cpp)
target_link_libraries(usual_headers PRIVATE fmt::fmt)
target_precompile_headers(usual_headers PRIVATE
  <algorithm> <array> <atomic> <bitset> <chrono> <condition_variable> <coroutine> <deque> <filesystem>
  <functional> <list> <map> <memory> <memory_resource> <mutex> <optional> <random> <set> <span>
  <string> <thread> <unordered_map> <vector> <boost/endian/arithmetic.hpp> <boost/intrusive/list.hpp>
  <fmt/format.h>)
function(use_usual_headers target)
  target_precompile_headers(${target} REUSE_FROM usual_headers)
  target_link_libraries(${target} PRIVATE fmt::fmt)
endfunction()

# Gives a library a file to include, which has {"NAME", "TEXT"}, for each file that matches.
function(skerry_embed library output pattern)
  file(GLOB files CONFIGURE_DEPENDS ${pattern})
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${files})
  foreach(file IN LISTS files)
    cmake_path(GET file FILENAME name)
    file(READ ${file} text)
    string(APPEND pairs "{\"${name}\", R\"text(${text})text\"},\n")
  endforeach()
  file(CONFIGURE OUTPUT ${output} CONTENT "@pairs@" @ONLY)
  target_include_directories(${library} PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
endfunction()

add_custom_target(programs)

# Makes a program of the current folder's main.cpp.
function(skerry_program file)
  add_executable(${file}.bin main.cpp)
  set_target_properties(${file}.bin PROPERTIES OUTPUT_NAME ${file})
  target_compile_options(${file}.bin PRIVATE ${SKERRY_COLD})
  use_usual_headers(${file}.bin)
  target_link_libraries(${file}.bin PRIVATE ${ARGN})
  add_dependencies(programs ${file}.bin)
  set_property(GLOBAL APPEND PROPERTY SKERRY_PROGRAMS ${file})
endfunction()

add_subdirectory(xtypes)
add_subdirectory(xseg)
file(GLOB lists RELATIVE ${PROJECT_SOURCE_DIR} CONFIGURE_DEPENDS
     peers/common/*/CMakeLists.txt peers/*/CMakeLists.txt)
foreach(list IN LISTS lists)
  cmake_path(GET list PARENT_PATH folder)
  add_subdirectory(${folder})
  if(folder MATCHES "^peers/([^/]+)$")
    list(APPEND SKERRY_PEERS ${CMAKE_MATCH_1})
  endif()
endforeach()
add_subdirectory(tools/bench)
add_subdirectory(tools/common)
add_subdirectory(tools/skerry)
add_subdirectory(tools/transfer)
add_subdirectory(tools/cli)
add_subdirectory(tools/import)
add_subdirectory(tools/dump_file)
add_subdirectory(tools/dump)
add_subdirectory(tools/restore)
add_subdirectory(tools/ring)
add_subdirectory(tools/xseg)
add_subdirectory(perf)
foreach(kind local ec2)
  configure_file(scripts/provision-${kind} bin/skerry-provision-${kind} COPYONLY)
  set_property(GLOBAL APPEND PROPERTY SKERRY_SCRIPTS skerry-provision-${kind})
endforeach()

# `ninja settings_page` writes the tables of docs/settings.md.
add_executable(skerry-settings-page EXCLUDE_FROM_ALL scripts/packaging/settings_page.cpp)
target_compile_options(skerry-settings-page PRIVATE ${SKERRY_COLD})
target_link_libraries(skerry-settings-page PRIVATE skerry_tool)
use_usual_headers(skerry-settings-page)
add_custom_target(settings_page COMMAND skerry-settings-page ${PROJECT_SOURCE_DIR}/docs/settings.md)

if(NOT SKERRY_SANITIZE)
  include(scripts/packaging/install.cmake)
  include(scripts/packaging/deb.cmake)
endif()

# These two are worth optimising under any sanitizer: tests that fill a cache, and the fuzzers, spend
# their time there.
if(SKERRY_SANITIZE)
  target_compile_options(xtypes PRIVATE -O1)
  target_compile_options(frontend_protocol PRIVATE -O1)
  set_target_properties(frontend_protocol PROPERTIES DISABLE_PRECOMPILE_HEADERS ON)
endif()

if(SKERRY_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
