#pragma once

#include "peers/cached/store.hpp"
#include "peers/common/items/effect.hpp"
#include "xseg/peer.hpp"

namespace cached {

// One thread of skerry-cached. It serves the keys of one of the cache's writers.
class Cached : public xseg::Peer {
 public:
  Cached(const Store& store, unsigned writer)
      : store_(store), cache_(store.cache), writer_(writer) {}

  void on_start() override { publish_counters(); }
  void on_requests(std::span<xseg::Request> requests) override;
  bool on_turn() override;
  void on_tick() override;
  void on_bypassed() override { cache_.flush_at(xseg::kNever, loop().now()); }

 private:
  void publish_counters();
  void serve_keys(std::span<xseg::Request> requests);
  void execute(xseg::Request& request);
  void execute_with_room(xseg::Request& request, const xtypes::NewItem& fresh,
                         const items::Effect& effect, xseg::Result& result);
  void serve_keyless(xseg::Request request);

  Store store_;
  xtypes::Xcache& cache_;
  unsigned writer_;

  bool tidying_ = false;
};

}  // namespace cached
