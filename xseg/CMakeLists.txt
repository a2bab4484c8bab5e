skerry_library(xseg
  SOURCES calls.cpp client.cpp client_calls.cpp direct/gate.cpp direct/reader.cpp direct/view.cpp loop.cpp
          segment.cpp timers.cpp trace/sampler.cpp
          transport/buffer_map.cpp transport/deadlines.cpp transport/endpoint.cpp
          transport/inbound_lanes.cpp transport/outbound_lanes.cpp transport/pool.cpp
  COLD binding.cpp command_line.cpp counters.cpp direct/prefixes.cpp directory.cpp log.cpp
       packet_socket.cpp routes.cpp run.cpp spare_space.cpp stamp.cpp state_file.cpp tables.cpp
       admin/dirty_data.cpp admin/registry.cpp admin/repair.cpp admin/report.cpp admin/rewire.cpp
       admin/route_log.cpp admin/route_rules.cpp admin/supervision.cpp admin/verify.cpp
       os/error.cpp os/machine.cpp os/mapping.cpp os/placement.cpp os/privileges.cpp os/process.cpp
       os/text_file.cpp settings/config.cpp settings/flags.cpp settings/help.cpp
       settings/manifest.cpp settings/peer_flags.cpp settings/value_type.cpp
       trace/tracing.cpp transport/slot_recovery.cpp transport/transport.cpp
  PUBLIC xtypes fmt::fmt
  PRIVATE spdlog::spdlog
          $<BUILD_INTERFACE:${SKERRY_LIBCAP}> $<INSTALL_INTERFACE:cap>
          $<BUILD_INTERFACE:${SKERRY_LIBNUMA}> $<INSTALL_INTERFACE:numa>)
add_library(Skerry::xseg ALIAS xseg)
target_compile_definitions(xseg PRIVATE SKERRY_VERSION="${PROJECT_VERSION}")
