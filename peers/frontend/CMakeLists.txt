skerry_library(frontend
  SOURCES connection.cpp counters.cpp frontend.cpp prefix_stats.cpp session.cpp
  COLD adjustments.cpp credentials.cpp settings.cpp
       admin/commands.cpp admin/discovery.cpp admin/dumps.cpp admin/reports.cpp admin/stats.cpp
       admin/tally.cpp admin/tuning.cpp
       handover/channel.cpp handover/format.cpp handover/inheritance.cpp handover/receiver.cpp
       handover/sender.cpp
  PUBLIC xseg common_bytes common_items common_memcached common_net common_security)
skerry_program(skerry-frontend frontend)
