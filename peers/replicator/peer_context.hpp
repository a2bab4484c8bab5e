#pragma once

#include <optional>

#include "peers/replicator/counters.hpp"
#include "peers/replicator/logic/node.hpp"
#include "xseg/loop.hpp"

namespace replicator {

using xtypes::Xjob;

// What the Replicator's components share: the event loop and the Node. Both exist before any
// component is called.
struct PeerContext {
  Time now() const { return Time(loop->now_ns()); }
  const View& view() const { return node->view(); }
  xseg::Endpoint& endpoint() const { return loop->endpoint(); }
  void count(Counter counter, uint64_t amount = 1) const { loop->counters().add(counter, amount); }
  void respond(xseg::Request request, xseg::Status status, std::string_view text = {}) const {
    endpoint().respond(std::move(request), {.status = status, .value = text});
  }

  xseg::Loop* loop = nullptr;
  std::optional<Node> node;
};

}  // namespace replicator
