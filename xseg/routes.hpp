#pragma once

// Reading the route table, and the protocol that changes it. layout/route_table.hpp has the
// invariants, and admin/rewire.hpp has the changes that an operator can ask for.

#include <algorithm>
#include <bitset>
#include <functional>
#include <optional>

#include "xseg/segment.hpp"

namespace xseg {

// A private copy of all routes, which can be edited and then proposed or forced.
class Routes {
 public:
  // Copies the routes in force. Any thread may do so, without a lock.
  explicit Routes(const Control& control);

  Route& operator[](PortId port) { return routes_[raw(port)]; }
  const Route& operator[](PortId port) const { return routes_[raw(port)]; }

  // Returns where a request that is routed to `port` goes next, or kNone. See kLeavesHost.
  PortId after(PortId port) const {
    return leaves_host_[raw(port)] ? PortId::kNone : (*this)[port].next;
  }
  // Returns the ports that a request from `port` may pass, in order. A cycle is cut off after
  // limits::kPorts of them.
  std::vector<PortId> downstream_of(PortId port) const;
  // Returns the last port that a request from `port` may reach, or kNone if it has no route.
  PortId end_of(PortId port) const;
  // Returns whether a request from one port may pass another.
  bool reaches(PortId from, PortId to) const { return std::ranges::count(downstream_of(from), to); }
  // Returns whether any route leads straight to `port`.
  bool has_upstream(PortId port) const { return std::ranges::count(routes_, port, &Route::next); }
  // Returns whether the route of any port without kOnlyAsks leads straight to `port`.
  bool is_plugged(const Control& control, PortId port) const;
  // Redirects the routes that lead to `port` to the port after it, if there is one.
  void route_around(PortId port);

  // Sets the entry that the log of route changes gets if these routes commit. Call it while `port`
  // has the next port that the entry should name.
  void log_change(RouteChange::Kind kind, PortId port) {
    change = {kind, port, (*this)[port].next};
  }

  struct Change {
    RouteChange::Kind kind;
    PortId port;
    PortId next;
  };
  std::optional<Change> change;

 private:
  std::array<Route, limits::kPorts> routes_;
  std::bitset<limits::kPorts> leaves_host_;
};

// One port's route, and what the current proposal needs from that port.
struct RouteView {
  Epoch epoch;
  Route route;
  bool must_pause;
  bool must_be_clean;
};
// Reads a consistent view of one port's route, without a lock.
RouteView view_of(const RouteTable& table, PortId port);

// Abandons any proposal, and at once commits the routes as `edit` changes them. Nothing is drained,
// so change only ports whose threads have no request in flight with a live peer.
void force_routes(const TableLock& lock, const std::function<void(Routes&)>& edit);

// Publishes a proposal, and returns its epoch. There must be no other proposal.
Epoch propose(const TableLock& lock, const Routes& routes, int64_t deadline_ns);
// Commits the proposal if it is ready, or abandons it if its deadline has passed. Returns false if
// it is still open. Any thread may call this.
bool try_to_conclude(const Segment& segment, Epoch proposal);
// Returns whether a concluded proposal committed, or nothing if too many have followed it to tell.
std::optional<bool> has_committed(const RouteTable& table, Epoch proposal);

}  // namespace xseg
