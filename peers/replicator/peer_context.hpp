#pragma once

#include <mutex>
#include <optional>

#include "peers/replicator/counters.hpp"
#include "peers/replicator/logic/node.hpp"
#include "xseg/loop.hpp"

namespace replicator {

using xtypes::Xjob;

// What the Replicator's components share: the first thread's event loop, and the Node. Both exist
// before any component is called.
//
// `mutex` guards the Node and all components. The first thread holds it through its rounds. The
// others take it once in a round, for their clients' requests. Of the loop, they may use only what
// is thread-safe, so they call neither `endpoint`, `count` nor `respond`.
struct PeerContext {
  Time now() const { return time; }
  const View& view() const { return node->view(); }
  xseg::Endpoint& endpoint() const { return loop->endpoint(); }
  void count(Counter counter, uint64_t amount = 1) const { loop->counters().add(counter, amount); }
  void respond(xseg::Request request, xseg::Status status, std::string_view text = {}) const {
    endpoint().respond(std::move(request), {.status = status, .value = text});
  }

  xseg::Loop* loop = nullptr;
  std::mutex mutex;
  std::optional<Node> node;
  Time time{};  // The clock's last reading, by any thread.
};

}  // namespace replicator
