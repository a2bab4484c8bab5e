skerry_library(scriptd
  SOURCES batch.cpp commands.cpp document.cpp item_access.cpp reply_table.cpp script_loader.cpp
    script_registry.cpp scriptd.cpp signature.cpp standby_thread.cpp step_scheduler.cpp step_thread.cpp
    thread_context.cpp lua/api.cpp lua/budget_meter.cpp lua/execution.cpp lua/hooked_command.cpp
    lua/interpreter.cpp lua/pattern_cost.cpp lua/sandbox.cpp lua/script.cpp lua/self.cpp lua/values.cpp
  PUBLIC xseg common_acl common_items PkgConfig::LUA
  PRIVATE common_bytes common_ring)
skerry_embed(scriptd built_in_types.inc types/*.lua)
skerry_program(skerry-scriptd scriptd)
