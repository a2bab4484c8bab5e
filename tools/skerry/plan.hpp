#pragma once

// A plan is what the supervisor runs: a segment, and a list of peers. recipes/ makes one from the
// settings, and is the only code that knows the modes.

#include <chrono>
#include <functional>
#include <list>
#include <optional>
#include <string>
#include <vector>

#include "tools/common/child.hpp"
#include "tools/skerry/config/settings.hpp"
#include "tools/skerry/sockets.hpp"

namespace skerry {

// How to start one peer.
struct PeerPlan {
  // For the program skerry-KIND, on the port of that name, with no setting given yet. It opens the
  // program, and throws xseg::Error.
  explicit PeerPlan(const std::string& kind);

  // Runs the peer with its settings, and then `extra_flag` unless that is empty.
  ChildCommand command(const std::string& extra_flag = {}) const;
  // Whether the peer has settings that SIGHUP changes, by replacing it.
  bool is_replaced_at_reload() const;
  // Takes the new values of those settings.
  void reload_from(const Settings& settings);

  std::string port;
  Executable program;
  xseg::Config config;  // Against the peer's own manifest.
  std::vector<int> inherited;
  net::ListenerSet* listeners = nullptr;  // In the plan's `sockets`, if the peer has any.
  bool must_keep_state = false;  // Others count on it, so the server stops before it starts empty.
  std::chrono::seconds time_to_stop{10};
};

enum class Warmth : uint8_t { kCold, kWarm, kTry };

// `skerry` makes the file of items, so that it outlives cached.
struct ItemsPlan {
  std::string file;  // Its name in the segment. Empty if there is no cached.
  size_t bytes = 0;
  Warmth warmth = Warmth::kCold;
  std::string path;  // Of -e.
};

// Make it before giving up root: it opens the programs, and the files that hold keys and passwords.
// Failures throw xseg::Error.
struct Plan {
  // Appends a supervised peer that sends to the port `next`, or to none if that is empty. The peer
  // gets each of the settings that its manifest offers. If one is a socket, it gets the addresses
  // of that setting, or else `client_places`. The result stays valid as more peers are added.
  PeerPlan& add(const std::string& kind, const std::string& next,
                std::optional<std::vector<net::ListenEntry>> client_places = {});
  // Opens each file that a peer's settings name and its manifest marks as secret, for that peer.
  void open_secret_files();
  // Gives each peer its sockets, which are bound by now, in place of their addresses.
  void pass_on_sockets();

  Settings settings;
  std::string segment = settings.text("name");
  std::string summary{};  // For the start line.
  size_t transport_bytes = 0;
  size_t spare_bytes = size_t{64} << 10;  // See xseg/spare_space.hpp. Most peers need only lanes.
  ItemsPlan items{};
  std::vector<std::string> lasting_files{};  // A peer's own, which it leaves for the next start.
  std::list<PeerPlan> peers{};  // From downstream to upstream, the order in which they start.
  Sockets sockets{};
  std::list<xseg::Fd> secret_files{};
  // If a peer stores dirty data: one that writes a bucket file's to it, given --flush-file. It runs
  // as soon as its next port serves.
  std::optional<PeerPlan> flusher{};

  // A recipe may set these steps. The first runs once, as the server's user, before the segment is
  // made. The second runs once all peers first serve, and the third after a removed segment is made
  // anew. The last runs before a clean stop, and calls `tend` whenever it has to wait.
  std::function<void()> before_start = [] {};
  std::function<void()> after_start = [] {};
  std::function<void()> after_recreation = [] {};
  std::function<void(const std::function<void()>& tend)> before_stop = [](const auto&) {};
};

}  // namespace skerry
