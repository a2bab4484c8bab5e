#pragma once

// The control topics that a replicator answers, for tools and other peers. Some cross links, so
// their names and answers must stay readable by older releases.

#include <string>
#include <string_view>
#include <vector>

#include "peers/common/ring/list.hpp"

namespace ring {

// Answered with the text of a NodeDirectory.
constexpr std::string_view kNodesTopic = "nodes";
// Answered with JSON: the members and their ranges, as docs/monitoring.md describes.
constexpr std::string_view kMapTopic = "map";
// The request's value is a key. Answered with the client address of that key's master.
constexpr std::string_view kOwnerTopic = "owner";
// Answered with lines of a name and a number: the node's "ring", "token" and list "version", the
// list's "format", and "open", which is 1 if it can serve all its cells now.
constexpr std::string_view kNodeStateTopic = "standing";
// Answered like kNodeStateTopic, and with the number of "items" that the node is master of.
constexpr std::string_view kItemCountTopic = "census";
// Asks the node to split as soon as it has a spare. The answer is kDenied if it has no provisioner.
constexpr std::string_view kSplitTopic = "split";
// Asks the node to leave the ring. The answer is kExists while it is leaving, so ask again. Within
// a bounded time the answer becomes kOk, or kDenied with the reason.
constexpr std::string_view kLeaveTopic = "leave";

// The key under which ElastiCache's older clients ask for the nodes. A ring stores nothing there.
constexpr std::string_view kElastiCacheKey = "AmazonElastiCache:cluster";

// The addresses at which clients reach a ring: one for each member that is not leaving.
struct NodeDirectory {
  struct Entry {
    bool operator==(const Entry&) const = default;

    std::string host;
    std::string ip;
    uint16_t port = 0;
    bool is_in_reach = true;  // As seen by the node that answered.
  };

  static NodeDirectory from_text(std::string_view text);
  std::string text() const;
  // The directory in the format that ElastiCache's clients expect.
  std::string elasticache_config() const;

  Version version = 0;
  std::vector<Entry> entries;
};

}  // namespace ring
