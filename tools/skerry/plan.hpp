#pragma once

#include "peers/common/net/listener.hpp"
#include "tools/skerry/child.hpp"
#include "tools/skerry/options.hpp"

namespace skerry {

struct PeerPlan {
  std::string port;
  Executable program;
  std::vector<std::string> arguments;
  std::vector<int> inherited{};
};

// A file that `skerry` makes for a peer, so that it lasts as long as the segment.
struct FilePlan {
  std::string name;
  size_t bytes;
};

// The segment and the peers that the flags call for.
struct Plan {
  // The options have their threads and name.
  Plan(const Options& options, const std::vector<net::Listener>& listeners);

  size_t memory_bytes() const;

  std::string segment;
  size_t transport_bytes;
  std::vector<FilePlan> files;
  std::vector<PeerPlan> peers;  // From downstream to upstream, the order in which they start.
};

}  // namespace skerry
