#pragma once

// The control topics that a node of a ring answers, for tools and other peers.

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "peers/common/ring/list.hpp"

namespace ring {

// Answered with the text of a NodeDirectory.
constexpr std::string_view kNodesTopic = "nodes";
// Answered with JSON: the members and their ranges, as docs/monitoring.md describes.
constexpr std::string_view kMapTopic = "map";
// With a key for its value. Answered with the client address of that key's master.
constexpr std::string_view kOwnerTopic = "owner";
// Answered with lines of a name and a number: the node's "ring", "token" and "version", its
// machine's "boot", and whether it is "open" to serve as a master. The second also counts the
// "items" that it is master of.
constexpr std::string_view kStandingTopic = "standing";
constexpr std::string_view kCensusTopic = "census";
// The node splits once it has a spare. It is kDenied if it has no provisioner.
constexpr std::string_view kSplitTopic = "split";
// The node leaves the ring. Ask again while the answer is kExists, which it is for a bounded time.
// Then it is kOk, or kDenied with the reason.
constexpr std::string_view kLeaveTopic = "leave";

// The key under which ElastiCache's older clients ask for the nodes. A ring stores nothing there.
constexpr std::string_view kElastiCacheKey = "AmazonElastiCache:cluster";

// Where clients find a ring: its members, but for those that are leaving.
struct NodeDirectory {
  struct Entry {
    bool operator==(const Entry&) const = default;

    std::string host;
    std::string ip;
    uint16_t port = 0;
    bool is_in_reach = true;  // As far as the node that was asked knows.
  };

  static NodeDirectory from_text(std::string_view text);
  std::string text() const;
  // The value that ElastiCache's clients expect.
  std::string elasticache_config() const;

  Version version = 0;
  std::vector<Entry> entries;
};

}  // namespace ring
