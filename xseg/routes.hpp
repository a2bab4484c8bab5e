#pragma once

// Reading the route table, and the protocol that changes it. See layout/route_table.hpp for the
// invariants, and rewire.hpp for the changes that an operator asks for.

#include <algorithm>
#include <bitset>
#include <functional>
#include <optional>

#include "xseg/segment.hpp"

namespace xseg {

class Routes {
 public:
  // Those in force. Any thread may ask, without a lock.
  explicit Routes(const Control& control);

  Route& operator[](PortId port) { return routes_[raw(port)]; }
  const Route& operator[](PortId port) const { return routes_[raw(port)]; }

  // Where a request that is routed to `port` goes on to, or kNone. See kLeavesHost.
  PortId after(PortId port) const {
    return leaves_host_[raw(port)] ? PortId::kNone : (*this)[port].next;
  }
  // The ports that a request from `port` may pass, in order. A cycle is cut off at kPorts.
  std::vector<PortId> downstream_of(PortId port) const;
  // The last of those, or kNone.
  PortId end_of(PortId port) const;
  bool reaches(PortId from, PortId to) const { return std::ranges::count(downstream_of(from), to); }
  bool has_upstream(PortId port) const { return std::ranges::count(routes_, port, &Route::next); }
  // The same, but for ports that only ask.
  bool is_plugged(const Control& control, PortId port) const;
  // Makes the routes that lead to `port` lead to the port after it, if there is one.
  void route_around(PortId port);

  // Says what is being done to `port`, for the log of changes. Call it while the port has its next.
  void log_change(RouteChange::Kind kind, PortId port) {
    change_ = {kind, port, (*this)[port].next};
  }

  struct Change {
    RouteChange::Kind kind;
    PortId port;
    PortId next;
  };
  const std::optional<Change>& change() const { return change_; }

 private:
  std::array<Route, limits::kPorts> routes_;
  std::bitset<limits::kPorts> leaves_host_;
  std::optional<Change> change_;
};

// What one port has to know.
struct RouteView {
  Epoch epoch;
  Route route;
  bool must_pause;
  bool must_be_clean;
};
RouteView view_of(const RouteTable& table, PortId port);

// Abandons any proposal, and commits what `edit` makes of the routes in force. It is for ports
// whose threads have no request out with a live peer.
void force_routes(const TableLock& lock, const std::function<void(Routes&)>& edit);

// There must be no proposal. Returns the new one's epoch.
Epoch propose(const TableLock& lock, const Routes& routes, int64_t deadline_ns);
// Commits the proposal if all have paused for it, or else abandons it if its time is up. Any thread
// may call. False if it still stands.
bool try_to_conclude(const Segment& segment, Epoch proposal);
// Whether a proposal that was concluded committed. Nothing if too many have followed it to tell.
std::optional<bool> has_committed(const RouteTable& table, Epoch proposal);

}  // namespace xseg
