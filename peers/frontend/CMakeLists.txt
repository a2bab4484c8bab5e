add_subdirectory(protocol)
skerry_library(frontend
  SOURCES accounts/login.cpp accounts/policy.cpp
          connection.cpp connection_events.cpp connection_watching.cpp counters.cpp errors.cpp
          frontend.cpp memory/budget.cpp memory/buffer_pool.cpp watch/hub.cpp watch/logger.cpp
          watch/watcher.cpp
          prefix_stats.cpp session.cpp
  COLD accounts/accounts.cpp accounts/identity.cpp accounts/passwords.cpp accounts/rights_file.cpp
       accounts/sasldb.cpp accounts/saved_rights.cpp
       credentials.cpp settings.cpp admin/commands.cpp admin/counts.cpp admin/dumps.cpp admin/extstore.cpp
       admin/reports.cpp admin/stats.cpp admin/tuning.cpp handover/channel.cpp handover/format.cpp
       handover/predecessor.cpp handover/receiver.cpp handover/sender.cpp admin/watch.cpp
  PUBLIC xseg common_acl common_clients common_items common_latency common_net common_security
         frontend_protocol
  PRIVATE OpenSSL::Crypto PkgConfig::SASL tomlplusplus::tomlplusplus ${PROTOBUF_LITE_ARCHIVE})
skerry_program(skerry-frontend frontend)
if(NOT SKERRY_SANITIZE)
  target_link_options(skerry-frontend.bin PRIVATE -Wl,--gc-sections)  # Drops unused protobuf code.
endif()

# handover/format.cpp includes the generated code as a system header, which exempts it from warnings
# and from clang-tidy. It is generated with usual_headers, the only target that scripts/lint builds.
add_custom_command(OUTPUT messages.pb.cc messages.pb.h DEPENDS handover/messages.proto
  COMMAND ${PROTOC} -I ${CMAKE_CURRENT_SOURCE_DIR}/handover --cpp_out=. messages.proto)
add_custom_target(handover_messages DEPENDS messages.pb.cc)
add_dependencies(usual_headers handover_messages)
target_include_directories(frontend SYSTEM PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
