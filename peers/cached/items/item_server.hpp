#pragma once

#include <memory>

#include "peers/cached/items/executor.hpp"
#include "peers/cached/items/state_transfer.hpp"
#include "xseg/peer.hpp"

namespace cached {

// One thread of an item cache that ends its route, and so is the authority on its items. The thread
// is one of the Xcache's writers, and serves any key. WriteThroughServer extends this class for a
// cache in front of a store.
class ItemServer : public xseg::Peer {
 public:
  ItemServer(const SharedItems& items, unsigned writer)
      : shared_(items), cache_(items.cache), writer_(writer) {}

  void on_start() override;
  std::mutex* round_mutex() override;
  void on_requests(std::span<xseg::Request> requests) override;
  bool on_turn() override;
  void on_tick() override;
  void on_bypassed() override;

 protected:
  // Serves up to LookupGroup::kMaxSize requests, each of which is on one item.
  virtual void serve_items(std::span<xseg::Request> requests);
  // Serves or forwards a request that is not on one item.
  virtual void serve_other(xseg::Request request);
  // Takes a request that cached does not know.
  virtual void pass_on(xseg::Request request) { forward(std::move(request)); }
  // Answers the topics "stats", "reserves" and "limit", and passes any other request on.
  // Defined in item_control.cpp.
  void serve_control(xseg::Request request);
  // Returns this cache's answer to "stats", as the text of items::Stats.
  std::string own_stats() const;

  void drop_items() { cache_.flush_at(xseg::kNever, loop().now()); }
  const SharedItems& shared() const { return shared_; }
  unsigned thread() const { return writer_; }
  Executor& executor() const { return *executor_; }
  StateTransfer& state_transfer() { return state_transfer_.value(); }
  void ask_for_maintenance() { needs_maintenance_ = true; }

 private:
  void publish_counters();
  xseg::Result flush_prefix(std::string_view prefix);
  void sweep_flushed();
  xseg::Xjob<> set_limit(xseg::Request request, uint64_t mib);
  xseg::Xjob<> report_reserves(xseg::Request request);

  SharedItems shared_;
  xtypes::Xcache& cache_;
  unsigned writer_;
  std::unique_ptr<Executor> executor_;
  std::optional<StateTransfer> state_transfer_;
  int64_t next_sweep_ns_ = 0;      // When to go on removing flushed items.
  bool had_requests_ = false;      // In this round.
  bool needs_maintenance_ = true;  // The cache may have background eviction or expiry to do.
};

}  // namespace cached
