#pragma once

#include "peers/common/items/effect.hpp"
#include "xseg/peer.hpp"
#include "xtypes/xcache.hpp"

namespace cached {

// One thread of skerry-cached. It serves the keys of one of the cache's writers.
class Cached : public xseg::Peer {
 public:
  Cached(xtypes::Xcache& cache, unsigned writer, size_t largest_value)
      : cache_(cache), writer_(writer), largest_value_(largest_value) {}

  void on_requests(std::span<xseg::Request> requests) override;
  bool on_turn() override;
  void on_tick() override;

 private:
  void serve_keys(std::span<xseg::Request> requests);
  void execute(xseg::Request& request);
  void serve_keyless(xseg::Request request);
  std::string stats_text() const;

  xtypes::Xcache& cache_;
  unsigned writer_;
  size_t largest_value_;
  bool tidying_ = false;
};

}  // namespace cached
