skerry_library(scriptd
  SOURCES backlog.cpp batch.cpp commands.cpp document.cpp errands.cpp step_scheduler.cpp housekeeping.cpp
    library.cpp replies.cpp scriptd.cpp signature.cpp sources.cpp standby.cpp step_thread.cpp workshop.cpp
    lua/api.cpp lua/interpreter.cpp lua/meter.cpp lua/proposal.cpp lua/rehearsal.cpp lua/run.cpp
    lua/sandbox.cpp lua/script.cpp lua/self.cpp lua/values.cpp
  PUBLIC xseg common_items PkgConfig::LUA
  PRIVATE common_bytes common_ring)
skerry_embed(scriptd built_in_types.inc types/*.lua)
skerry_program(skerry-scriptd scriptd)
