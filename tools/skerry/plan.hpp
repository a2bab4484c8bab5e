#pragma once

#include <chrono>
#include <functional>

#include "peers/common/ring/list.hpp"
#include "tools/skerry/child.hpp"
#include "tools/skerry/sockets.hpp"

namespace skerry {

struct PeerPlan {
  std::vector<std::string> arguments_and(const std::string& one_more) const {
    std::vector<std::string> all = arguments;
    all.push_back(one_more);
    return all;
  }

  std::string port;
  Executable program;
  std::vector<std::string> arguments;
  std::vector<int> inherited{};
  std::string flag_to_start_empty{};  // If it holds state.
  bool must_keep_state = false;       // Others count on it, so the server stops instead.
  std::chrono::seconds time_to_stop{10};
  bool can_take_over = true;  // Otherwise a successor starts once the old process has ended.
  // For a peer that takes new settings only by being replaced, as it is at each SIGHUP: its
  // arguments as they would be now. It may throw xseg::Error.
  std::function<std::vector<std::string>()> reread{};
};

enum class Warmth : uint8_t { kCold, kWarm, kTry };

// `skerry` makes the file of items, so that it outlives cached.
struct ItemsPlan {
  std::string file;  // Its name in the segment. Empty if there is no cached.
  size_t bytes = 0;
  Warmth warmth = Warmth::kCold;
  std::string path;  // Of -e.
};

struct RingPlan {
  std::string port;  // Of the replicator.
  std::string address;
  std::string store;               // As given to --ring.
  PeerPlan reader;                 // Prints the list that the store has.
  PeerPlan bridge;                 // With only the flags that secure its links.
  bool uses_local_secret = false;  // See ring/local_secret.hpp.
};

bool has_cached(const Settings& settings);
// By a password, or on some listener by a certificate.
bool needs_login(const Settings& settings, const Sockets& sockets);

// The segment and the peers that the settings call for. Make it before giving up root: it opens
// the programs, and the files that hold keys and passwords.
struct Plan {
  // The settings have a name and a number of threads.
  // `reread` gives them as they would be at a start now.
  Plan(const Settings& settings, const Sockets& sockets, const std::function<Settings()>& reread);

  // Passes on the sockets that are bound by now.
  void pass_on(const Sockets& sockets);
  // Gives the ring's bridge its local secret, if it uses one. Call it after giving up root.
  void secure_ring();
  // Puts that secret's file back, if it was removed with the segment.
  void restore_local_secret() const;

  std::string segment;
  size_t transport_bytes;
  ItemsPlan items;
  std::vector<std::string> lasting_files;  // A peer's own, which it leaves for the next start.
  std::vector<PeerPlan> peers;  // From downstream to upstream, the order in which they start.
  std::vector<xseg::Fd> secret_files;
  // With a store, which is the first peer: one that writes a bucket file's dirty data to it, given
  // the flag --flush-file.
  std::optional<PeerPlan> flusher;
  std::optional<RingPlan> ring;

 private:
  void add_store(const Settings& settings);
  void add_proxy(const Settings& settings, const std::function<Settings()>& reread);
  void add_cached(const Settings& settings);
  void add_ring(const Settings& settings, const Sockets& sockets);
  void add_frontend(const Settings& settings, const Sockets& sockets, const std::string& next);
  // Adds the files that can be opened to what the peer inherits, and gives the flags that name
  // them.
  std::vector<std::string> open_secrets(PeerPlan& peer, const std::vector<std::string>& paths);
  PeerPlan& peer(std::string_view port);

  std::string local_secret_path_;  // If there is one, it is open as the last of `secret_files`.
};

}  // namespace skerry
