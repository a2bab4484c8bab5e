skerry_library(replicator
  SOURCES logic/flusher.cpp logic/gauge.cpp logic/journal.cpp logic/keeper.cpp logic/leases.cpp
          logic/node.cpp logic/outflow.cpp logic/router.cpp logic/server.cpp
          chores.cpp messenger.cpp desk.cpp links.cpp replicator.cpp wire.cpp
  COLD logic/buyer.cpp logic/gossip.cpp logic/roll_call.cpp logic/sizer.cpp logic/steward.cpp
       logic/view.cpp logic/wishes.cpp
       accountant.cpp store_thread.cpp departure.cpp flags.cpp news.cpp node_file.cpp provisioner.cpp
       reports.cpp ring_scan.cpp
  PUBLIC common_items common_ring common_ring_store
  PRIVATE common_links common_bytes common_net nlohmann_json::nlohmann_json)
skerry_program(skerry-replicator replicator)
