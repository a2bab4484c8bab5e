#pragma once

#include "peers/common/items/topics.hpp"
#include "peers/common/ring/list.hpp"
#include "tools/common/child.hpp"

namespace skerry::ring_tool {

// What came of asking one node.
struct Finding {
  enum class Kind : uint8_t {
    kAnswer,
    kDenial,   // It has answered no.
    kRefusal,  // Something is there, but no link can be made on these terms.
    kSilence,
  };

  // For an answer to ring::kStandingTopic or ring::kCensusTopic.
  bool is_from(const ring::Contact& node) const {
    return kind == Kind::kAnswer && figures()["token"] == node.token;
  }
  items::Stats figures() const { return items::Stats(text); }

  Kind kind = Kind::kSilence;
  std::string text{};  // The answer, or what went wrong.
};

// Asks the nodes at these addresses, all at once, by a bridge that it starts on a segment of its
// own. `bridge` runs skerry-synapsed, with the flags that secure links. Throws xseg::Error if that
// cannot start.
std::vector<Finding> survey(ChildCommand bridge, const std::vector<std::string>& addresses,
                            std::string_view topic);

}  // namespace skerry::ring_tool
