skerry_library(replicator
  SOURCES logic/cache_reconciler.cpp logic/chains.cpp logic/fills.cpp logic/flush_coordinator.cpp
          logic/journal.cpp logic/key_stream.cpp logic/leases.cpp logic/load_monitor.cpp
          logic/node.cpp logic/prefix_flusher.cpp logic/prefix_round.cpp logic/router.cpp
          cache_client.cpp link_pool.cpp node_rpc.cpp read_marks.cpp replicator.cpp
          request_table.cpp wire.cpp written_state.cpp
  COLD logic/autoscaler.cpp logic/gossip.cpp logic/instance_manager.cpp logic/member_poll.cpp
       logic/membership_committer.cpp logic/membership_policy.cpp logic/view.cpp
       health_counters.cpp leave_handler.cpp list_store_thread.cpp membership_log.cpp node_file.cpp options.cpp
       provisioner.cpp reports.cpp ring_scan.cpp stats_responder.cpp
  PUBLIC common_items common_links common_ring common_ring_store
  PRIVATE common_bytes common_net nlohmann_json::nlohmann_json)
skerry_program(skerry-replicator replicator)
