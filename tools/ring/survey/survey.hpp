#pragma once

#include "peers/common/items/topics.hpp"
#include "peers/common/ring/list.hpp"
#include "tools/common/child.hpp"

namespace skerry::ring_tool {

// The outcome of sending a control topic to one node.
struct NodeReply {
  enum class Kind : uint8_t {
    kOk,
    kDenied,       // The node answered, and refused the request.
    kLinkRefused,  // Something listens there, but no link can be made, as with a wrong secret.
    kUnreachable,
  };

  // For ring::kNodeStateTopic and ring::kItemCountTopic: whether `node` itself answered, and not
  // another node at its address.
  bool is_alive() const { return kind == Kind::kOk && stats()["token"] == node.token; }
  items::Stats stats() const { return items::Stats(text); }

  ring::Contact node;
  Kind kind = Kind::kUnreachable;
  std::string text = "it does not answer";  // The answer, or what went wrong.
};

// Sends a control topic to these nodes in parallel, and returns their replies in the same order. It
// does so through a temporary bridge in a segment of its own. `bridge` runs skerry-synapsed, with
// the flags that secure links. Throws xseg::Error if the bridge cannot start.
std::vector<NodeReply> survey(ChildCommand bridge, const std::vector<ring::Contact>& nodes,
                              std::string_view topic);

}  // namespace skerry::ring_tool
