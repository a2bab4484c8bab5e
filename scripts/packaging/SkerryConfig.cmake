# find_package(Skerry) gives the target Skerry::xseg. Linking it also needs libcap and libnuma.
include(CMakeFindDependencyMacro)
find_dependency(Boost 1.74)
find_dependency(fmt)
find_dependency(spdlog)
find_dependency(Threads)

include("${CMAKE_CURRENT_LIST_DIR}/SkerryTargets.cmake")
