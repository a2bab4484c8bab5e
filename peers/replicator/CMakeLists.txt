skerry_library(replicator
  SOURCES logic/flusher.cpp logic/gossip.cpp logic/journal.cpp logic/keeper.cpp logic/leases.cpp
          logic/node.cpp logic/outflow.cpp logic/roll_call.cpp logic/router.cpp logic/server.cpp logic/steward.cpp
          logic/view.cpp logic/wishes.cpp
  PUBLIC common_ring)
