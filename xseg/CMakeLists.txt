skerry_library(xseg
  SOURCES buffer_map.cpp calls.cpp client.cpp client_calls.cpp deadlines.cpp endpoint.cpp inlets.cpp
          loop.cpp outlets.cpp pool.cpp sampler.cpp segment.cpp
  COLD binding.cpp cleaning.cpp command.cpp command_line.cpp counters.cpp directory.cpp log.cpp
       packet_socket.cpp registry.cpp repair.cpp report.cpp rewire.cpp route_log.cpp route_rules.cpp
       routes.cpp run.cpp salvage.cpp sample.cpp stamp.cpp supervision.cpp tables.cpp tracing.cpp transport.cpp
       verify.cpp os/capabilities.cpp os/error.cpp os/file_lock.cpp os/folder.cpp os/mapping.cpp
       os/placement.cpp os/privileges.cpp os/process.cpp os/text_file.cpp
  PUBLIC xtypes fmt::fmt
  PRIVATE $<BUILD_INTERFACE:CLI11::CLI11> spdlog::spdlog
          $<BUILD_INTERFACE:${SKERRY_LIBCAP}> $<INSTALL_INTERFACE:cap>
          $<BUILD_INTERFACE:${SKERRY_LIBNUMA}> $<INSTALL_INTERFACE:numa>)
add_library(Skerry::xseg ALIAS xseg)
set_source_files_properties(command_line.cpp PROPERTIES
  COMPILE_DEFINITIONS SKERRY_VERSION="${PROJECT_VERSION}")
