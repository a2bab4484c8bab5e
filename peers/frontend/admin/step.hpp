#pragma once

#include <functional>
#include <optional>
#include <string>

#include "peers/common/items/replication.hpp"
#include "peers/frontend/protocol/action.hpp"
#include "peers/frontend/watch/state.hpp"

namespace frontend {

// A request that an admin command sends to the pipeline: a control topic, or one page of a scan.
struct Query {
  xseg::Op op = xseg::Op::kControl;
  std::string topic{};
  items::ReplicationPayload payload{};
};

// One step of an admin command. The session sends `reply` to the client. If there is a `next`, the
// command continues: once the client has read most of its output, the session submits `query`, and
// passes the answer to `next`. With no query, `next` gets an empty result.
struct AdminStep {
  using Next = std::function<AdminStep(const xseg::Result& answer)>;

  AdminReply reply{};
  std::optional<Query> query{};
  Next next{};
  bool closes = false;     // The connection closes after this reply.
  watch::State watches{};  // If it has kinds, the connection becomes a watcher instead of closing.
  AdminReply silenced_reply{};  // The reply that `noreply` has withheld.
};

}  // namespace frontend
