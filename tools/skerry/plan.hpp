#pragma once

#include "tools/skerry/child.hpp"
#include "tools/skerry/sockets.hpp"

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

// The segment and the peers that the settings call for. Make it before giving up root: it opens
// the programs, and the files that hold keys and passwords.
struct Plan {
  // The settings have a name and a number of threads.
  Plan(const Settings& settings, const Sockets& sockets);

  // Passes on the sockets that are bound by now.
  void pass_on(const Sockets& sockets);

  std::string segment;
  size_t transport_bytes;
  std::vector<FilePlan> files;
  std::vector<PeerPlan> peers;  // From downstream to upstream, the order in which they start.
  std::vector<xseg::Fd> secret_files;
};

}  // namespace skerry
