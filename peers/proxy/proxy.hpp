#pragma once

#include "peers/proxy/batch_scheduling.hpp"
#include "peers/proxy/controller.hpp"
#include "peers/proxy/dispatcher.hpp"
#include "peers/proxy/dumps/dump_table.hpp"
#include "xseg/peer.hpp"

namespace proxy {

// One thread of skerry-proxy. It passes requests on items to its Dispatcher, and answers the rest.
// Thread 0 also runs the Controller.
class Proxy final : public xseg::Peer {
 public:
  Proxy(BackendSet& backends, DumpTable& dumps, unsigned thread, std::atomic<bool>& has_successor)
      : backends_(backends), dumps_(dumps), thread_(thread), has_successor_(has_successor) {}

  void on_start() override;
  void on_requests(std::span<xseg::Request> requests) override;
  bool on_turn() override;
  void on_tick() override;
  void on_retire() override { has_successor_ = true; }
  void on_stop() override;
  bool is_finished() const override { return !is_leaving_ || controller_->has_stopped(); }
  void on_close() override { controller_.reset(); }

 private:
  ConnectionPool& pool() { return dispatcher_->pool(); }
  void serve_other(xseg::Request request);
  bool is_ready();
  Xjob<> answer_stats(xseg::Request request);
  Xjob<> limit_memory(xseg::Request request, uint64_t mib);
  Xjob<> scan(xseg::Request request, uint64_t cursor, std::optional<uint64_t> most_cold);

  BackendSet& backends_;
  DumpTable& dumps_;
  unsigned thread_;
  std::atomic<bool>& has_successor_;
  std::optional<Dispatcher> dispatcher_;
  std::unique_ptr<Controller> controller_;
  BatchScheduling scheduling_;
  bool is_leaving_ = false;
};

}  // namespace proxy
