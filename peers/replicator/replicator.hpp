#pragma once

#include "peers/replicator/leave_handler.hpp"
#include "peers/replicator/list_store_thread.hpp"
#include "peers/replicator/node_file.hpp"
#include "peers/replicator/node_rpc.hpp"
#include "peers/replicator/provisioner.hpp"
#include "peers/replicator/request_table.hpp"
#include "peers/replicator/ring_scan.hpp"
#include "peers/replicator/stats_responder.hpp"
#include "xseg/direct/gate.hpp"
#include "xseg/peer.hpp"

namespace replicator {

// The first thread of the replicator peer. It runs a Node, and is the Host that does the Node's
// I/O. It also has its share of the keys, as each RequestThread has.
//
// A new node starts only when the port is plugged in and its bridge is running. Then no write can
// bypass the node, and its address is known to be its own. If requests are ever routed around the
// port, the node counts as dead.
class Replicator final : public xseg::Peer, private Host {
 public:
  // The arguments must outlive the Replicator.
  Replicator(const Options& options, NodeFile& file, xseg::Gate& gate, ring::ListStore& store)
      : options_(options), file_(file), gate_(gate), store_(peer_, store) {}

  // For a RequestThread, as it starts. The table lasts as long as the Replicator.
  RequestTable& add_table(xseg::Loop& its_loop) {
    return tables_.emplace_back(its_loop, peer_, links_, marks_, options_);
  }
  // For a RequestThread: takes the mutex, and does the second step of its table's round. Returns
  // false if the Node is about to start, so that the RequestThread has to try again.
  bool submit_to_node_for(RequestTable& table);

  // For a RequestThread. These take the mutex too.
  void retire(RequestTable& table);
  bool has_live_node();

  void on_start() override;
  std::mutex* round_mutex() override { return &peer_.mutex; }
  void on_requests(std::span<xseg::Request> requests) override;
  void on_return(xseg::Request reply) override;
  bool on_turn() override;
  void on_tick() override;
  void on_retire() override;
  // Any thread may call this.
  void on_bypassed() override;
  // There is no drain. Relayed requests return to their clients without this process, and they may
  // be waiting for a batch that only its successor can accept.
  std::chrono::microseconds time_to_drain() const override { return {}; }

 private:
  void pass_through(ClientOp& op) override { RequestTable::pass_through(op); }
  void execute(ClientOp& op) override { RequestTable::execute(op); }
  void relay(ClientOp& op, const ring::Contact& to) override { RequestTable::relay(op, to); }
  void answer(ClientOp& op, OpStatus status) override { RequestTable::answer(op, status); }
  void allow_direct_reads(const ring::RangeSet& keys, Time until) override;
  void probe_cache() override { loop().spawn(cache_.probe()); }
  void count_items(const ring::RangeSet& ranges) override { loop().spawn(cache_.count(ranges)); }
  void drop_range(const ring::RangeSet& ranges, uint64_t cursor) override {
    loop().spawn(cache_.run_task(xseg::Op::kDropRange, ranges, cursor));
  }
  void flush_cache() override { loop().spawn(cache_.run_task(xseg::Op::kFlush)); }
  void flush_prefix(std::string_view prefix) override {
    loop().spawn(cache_.flush_prefix(std::string(prefix)));
  }
  void advance_cas() override { loop().spawn(cache_.run_task(xseg::Op::kAdvanceCas)); }
  void send(const std::string& to, const Message& message) override {
    loop().spawn(rpc_.send(to, message));
  }
  void send_batch(const std::string& to, const BatchHeader& header,
                  std::span<const std::string_view> keys, const ring::RangeSet& ranges) override {
    loop().spawn(rpc_.send_batch(to, header, keys, ranges));
  }
  void send_writes(const std::string& to, const BatchHeader& header,
                   std::span<const ClientOp* const> writes) override {
    loop().spawn(rpc_.send_writes(to, header, writes));
  }
  void disconnect(const ring::Contact& node) override { links_.disconnect(node.address); }
  void load_list() override { store_.load(); }
  void store_list(std::shared_ptr<const ring::List> list) override {
    store_.store(std::move(list));
  }
  void save_list(const std::shared_ptr<const ring::List>& list) override;
  void provision(ProvisionAction action, const std::string& instance) override {
    loop().spawn(run_provisioner(peer_, options_, action, instance));
  }

  // Starts the Node if it may start, and sets its time. Returns false if there is no live Node.
  bool prepare_node();
  bool may_start_node() const;
  Time read_clock();
  // Takes this thread's own requests as far as they can go.
  void serve_own_requests();
  void dispatch(xseg::Request request);
  void answer_topic(xseg::Request request);
  // Writes `saved_list_` to the NodeFile. After a failure, `on_tick` tries again.
  void write_list();
  Xjob<> stop_after_bypass();
  void stop_process();

  const Options& options_;
  NodeFile& file_;
  xseg::Gate& gate_;
  ring::RangeSet open_keys_;  // Of the gate.
  PeerContext peer_;
  LinkPool links_{
      peer_, options_.node.op_timeout,
      options_.misses_when_down ? std::optional(options_.node.miss_timeout) : std::nullopt};
  NodeRpc rpc_{peer_, links_, options_.node.rules.largest_value};
  ReadMarks marks_{peer_, links_};
  std::deque<RequestTable> tables_;  // By thread.
  CacheClient cache_{peer_};
  StatsResponder stats_{peer_, cache_};
  RingScanner scanner_{peer_, links_};
  ListStoreThread store_;
  LeaveHandler leave_{peer_, cache_, options_};
  std::shared_ptr<const ring::List> saved_list_;
  bool is_list_unwritten_ = false;
  bool was_bypassed_ = false;
  Time retire_by_ = Time::max();
  bool is_stopping_ = false;
};

}  // namespace replicator
