#pragma once

// A plan is what the supervisor runs: a segment, and a list of peers. recipes/ makes one from the
// settings. Beside the peers, the supervisor knows only the files that outlive a segment: the
// items, dirty data, and a plan's `lasting_files`.

#include <chrono>
#include <functional>
#include <list>
#include <optional>
#include <string>
#include <vector>

#include "tools/common/child.hpp"
#include "tools/skerry/config/settings.hpp"
#include "tools/skerry/sockets.hpp"
#include "xtypes/xcache/reserve_table.hpp"

namespace skerry {

// How to start one peer.
struct PeerPlan {
  // For the program skerry-KIND, on the port of that name, with no setting given yet. It opens the
  // program, and throws xseg::Error.
  explicit PeerPlan(const std::string& kind);

  // Runs the peer with its settings, and then `extra_flag` unless that is empty.
  ChildCommand command(const std::string& extra_flag = {}) const;
  // This plan with the values that `settings` has for all that a new process can change.
  PeerPlan reloaded(const Settings& settings) const;

  std::string port;
  Executable program;
  xseg::Config config;  // Against the peer's own manifest.
  std::vector<int> inherited;
  net::ListenerSet* listeners = nullptr;  // In the plan's `sockets`, if the peer has any.
  bool must_keep_state = false;   // If so, the server stops rather than restart the peer empty.
  bool takes_dirty_data = false;  // Whether other peers flush their dirty data to this one.
  std::chrono::seconds stop_timeout{10};
  // If set, it works out those of the peer's flags that follow from settings which can change.
  std::function<void(const Settings&, xseg::Config&)> derive_flags;
  // If set, it runs whenever the whole server has started this peer, before the next peer starts.
  // `run_once` starts another peer and stops it again. That returns false if the peer failed.
  using RunOnce = std::function<bool(PeerPlan)>;
  std::function<void(const xseg::Segment&, const RunOnce& run_once)> after_start;
};

// The value of --warm. With kTry, items that cannot be used are dropped rather than refused.
enum class WarmStart : uint8_t { kOff, kRequired, kTry };

// `skerry` makes the file of items, so that it outlives cached.
struct ItemsPlan {
  std::string file;  // Its name in the segment. Empty if there is no cached.
  size_t bytes = 0;
  WarmStart warm_start = WarmStart::kOff;
  std::string path;  // The value of -e, if any.
  xtypes::ReserveTable reserves{};
};

// Make it before giving up root: it opens the programs, and the files that hold keys and passwords.
// Failures throw xseg::Error.
struct Plan {
  // Appends a supervised peer that sends to the port `next`, or to none if that is empty. The peer
  // gets each of the settings that its manifest offers. If one is a socket, it gets the addresses
  // of that setting, or else `client_entries`. The result stays valid as more peers are added.
  PeerPlan& add(const std::string& kind, const std::string& next,
                std::optional<std::vector<net::ListenEntry>> client_entries = {});
  // Opens each file that a peer's settings name and its manifest marks as secret, for that peer.
  void open_secret_files();
  // Gives each peer its sockets, which are bound by now, in place of their addresses.
  void pass_on_sockets();

  Settings settings;
  std::string segment = settings.text("name");
  std::string summary{};  // For the start line.
  size_t transport_bytes = 0;
  size_t spare_bytes = size_t{64} << 10;  // See xseg/spare_space.hpp. Enough for a peer's lanes.
  bool has_store = false;  // Whether dirty data that an earlier segment left can be written out.
  ItemsPlan items{};
  std::vector<std::string> lasting_files{};  // Files that peers keep for the next start.
  std::list<PeerPlan> peers{};  // From downstream to upstream, the order in which they start.
  Sockets sockets{};
  std::list<xseg::Fd> secret_files{};

  // Hooks that a recipe may set.
  // Runs once, as the server's user, before the segment is made.
  std::function<void()> before_start = [] {};
  // Runs once, when all peers serve for the first time.
  std::function<void()> after_start = [] {};
  // Runs each time that the peers have restarted on a new segment, after a removal.
  std::function<void()> after_recreation = [] {};
  // Runs before a clean stop. To wait, it calls `pause`, which goes on supervising the peers.
  std::function<void(const std::function<void()>& pause)> before_stop = [](const auto&) {};
};

}  // namespace skerry
