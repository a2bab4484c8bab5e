#pragma once

#include <optional>

#include "peers/replicator/counters.hpp"
#include "peers/replicator/logic/node.hpp"
#include "xseg/loop.hpp"

namespace replicator {

using xtypes::Xjob;

// What the parts of the peer share. They act only once there is a node.
struct Workshop {
  explicit Workshop(xseg::Loop& its_loop) : loop(its_loop) {}

  Time now() const { return Time(loop.now_ns()); }
  const View& view() const { return node->view(); }
  void count(Counter counter, uint64_t amount = 1) const { loop.counters().add(counter, amount); }
  void respond(xseg::Request request, xseg::Status status, std::string_view text = {}) const {
    loop.endpoint().respond(std::move(request), {.status = status, .value = text});
  }

  xseg::Loop& loop;
  std::optional<Node> node;
};

}  // namespace replicator
