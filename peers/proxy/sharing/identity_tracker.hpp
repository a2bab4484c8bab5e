#pragma once

#include "peers/proxy/sharing/quorum.hpp"

namespace proxy::sharing {

// Keeps one proxy on the memcached that the shared state has under one server's name.
//
// The proxy may find another memcached there: the server has restarted, its host has another
// address, or a newer list has another location for it. Or this proxy's own address or list is out
// of date. In the first cases it records the new one, and in the last it follows the state.
class IdentityTracker {
 public:
  struct Context {
    State& state;
    Server& server;
    const Observation& seen;
    bool has_newest_list;
    int64_t now_ns;
  };

  // Call it whenever the state may have changed.
  void note(const Identity& identity, int64_t now_ns);
  // Whether the proxy has found the memcached that another proxy has just replaced.
  bool is_superseded(const Observation& seen, int64_t now_ns) const;
  // Returns another location for the proxy to connect to, if it needs one. `revision` is that of
  // the state before the call.
  std::optional<std::string> relocate(const Context& context, uint64_t revision);
  // Records the memcached that the proxy has found. A new one is ejected, and flushed unless it is
  // empty. It needs a lease.
  void record(const Context& context);
  // Tells all proxies to stop using the recorded memcached, and to look at this location.
  void retire(const Context& context, const std::string& location, uint64_t revision);

 private:
  uint64_t recorded_ = 0;
  uint64_t superseded_ = 0;  // The id that was recorded before.
  int64_t superseded_ns_ = 0;
  uint64_t matched_ = 0;  // The last recorded id that this proxy has found at its own location.
  std::string
      new_location_;  // From this proxy's list, while it tells the old location of the move.
  uint64_t retired_revision_ = 0;  // The first that has this proxy's last `retire`.
};

}  // namespace proxy::sharing
