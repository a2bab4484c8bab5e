skerry_library(xseg
  SOURCES binding.cpp buffer_map.cpp calls.cpp cleaning.cpp client.cpp client_calls.cpp command.cpp
          counters.cpp deadlines.cpp directory.cpp endpoint.cpp inlets.cpp log.cpp loop.cpp
          outlets.cpp packet_socket.cpp pool.cpp registry.cpp repair.cpp report.cpp rewire.cpp
          route_rules.cpp routes.cpp salvage.cpp sample.cpp sampler.cpp segment.cpp stamp.cpp
          supervision.cpp tables.cpp tracing.cpp transport.cpp verify.cpp
          os/capabilities.cpp os/error.cpp os/file_lock.cpp os/folder.cpp os/mapping.cpp
          os/placement.cpp os/privileges.cpp os/process.cpp os/text_file.cpp
  COLD command_line.cpp run.cpp
  PUBLIC xtypes fmt::fmt
  PRIVATE CLI11::CLI11 spdlog::spdlog ${LIBCAP} ${LIBNUMA})
target_compile_features(xseg PUBLIC cxx_std_20)
set_source_files_properties(command_line.cpp PROPERTIES
  COMPILE_DEFINITIONS SKERRY_VERSION="${PROJECT_VERSION}")
