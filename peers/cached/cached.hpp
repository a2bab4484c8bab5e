#pragma once

#include <memory>

#include "peers/cached/executor.hpp"
#include "peers/cached/state_transfer.hpp"
#include "xseg/peer.hpp"

namespace cached {

// One thread of a skerry-cached that ends its route. It serves the keys of one of the cache's
// writers.
class Cached : public xseg::Peer {
 public:
  Cached(const Shared& shared, unsigned writer)
      : shared_(shared), cache_(shared.cache), writer_(writer) {}

  void on_start() override;
  void on_requests(std::span<xseg::Request> requests) override;
  bool on_turn() override;
  void on_tick() override;
  void on_bypassed() override { drop_items(); }

 protected:
  // A group of requests on items, and any other request.
  virtual void serve_items(std::span<xseg::Request> requests);
  virtual void serve_other(xseg::Request request);
  // Answers the topics about this cache itself, and forwards all else.
  void serve_control(xseg::Request request);

  void drop_items() { cache_.flush_at(xseg::kNever, loop().now()); }
  xtypes::FairMutex& own_lock() const { return cache_.lock_of(writer_); }
  Executor& executor() const { return *executor_; }

 private:
  void publish_counters();

  Shared shared_;
  xtypes::Xcache& cache_;
  unsigned writer_;
  std::unique_ptr<Executor> executor_;
  std::optional<StateTransfer> state_transfer_;

  bool tidying_ = false;
};

}  // namespace cached
