#pragma once

#include "peers/replicator/logic/buyer.hpp"
#include "peers/replicator/logic/gauge.hpp"
#include "peers/replicator/logic/leases.hpp"
#include "peers/replicator/logic/roll_call.hpp"

namespace replicator {

// Decides when a member splits by itself, and when it leaves.
//
// Steady load never makes it do one and then the other: a member leaves only while nobody is
// pressed, if that leaves its guardian under half the busy rate, and no cache over 60% full.
class Sizer {
 public:
  Sizer(Context& context, const Gauge& gauge, const Leases& leases, Buyer& buyer)
      : context_(context), gauge_(gauge), leases_(leases), buyer_(buyer), census_(context) {}

  // It splits once, whatever its load and the ring's size, if it gets a spare in time.
  void demand_split();
  // For a member with nothing else to do.
  std::optional<Wish> next();

  void on_view(const View& old);
  void on_here(const Message& message) { census_.on_here(message); }

 private:
  std::optional<Wish> split(size_t most_members);
  bool may_leave() const;
  bool can_be_spared() const;

  Context& context_;
  const Gauge& gauge_;
  const Leases& leases_;
  Buyer& buyer_;
  RollCall census_;
  Time demanded_until_{};
  Time next_census_{};
};

}  // namespace replicator
