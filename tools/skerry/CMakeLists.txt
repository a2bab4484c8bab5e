skerry_library(skerry_tool
  COLD child.cpp console.cpp fitting.cpp machine.cpp notifier.cpp plan.cpp segment_maker.cpp sockets.cpp
       held_files.cpp memcached_file.cpp supervisor.cpp upgrade.cpp ward.cpp
       config/catalog.cpp config/config_file.cpp config/flags.cpp config/help.cpp
       config/memcached_values.cpp config/modes.cpp config/settings.cpp config/values.cpp
       import/command.cpp import/copier.cpp import/key_list.cpp import/progress.cpp
       ring/local_secret.cpp ring/start.cpp ring/survey.cpp
  PUBLIC xseg common_items common_net common_ring common_security common_storage
  PRIVATE common_bytes common_links common_memcached_blocking common_terminal
          nlohmann_json::nlohmann_json tomlplusplus::tomlplusplus)
skerry_program(skerry skerry_tool)
