#pragma once

#include <algorithm>
#include <utility>

#include "xseg/binding.hpp"
#include "xseg/counters.hpp"
#include "xseg/routes.hpp"
#include "xseg/transport/channel.hpp"

namespace xseg {

// One thread's lanes along one of its routes, and the requests that it has sent there.
//
// Invariants:
//  1. It sends to one run at a time, and turns to another only when it has no request out. So no
//     change of route and no restart can reorder what it sends.
//  2. When that run dies, it waits until every request that it has out is stranded: what the dead
//     had forwarded finishes first. Then it takes them all back, in the order of their sending.
//  3. While it may not send, requests wait here in order, and hold their originators' slots.
class Outlets {
 public:
  Outlets(Binding& binding, unsigned thread, Way way);

  // Takes the steps that a change of routes or runs calls for, as far as it can without waiting.
  // Throws Error, and can be called again.
  void follow(const RouteView& view);
  // Whether `follow` has steps left that no announcement will prompt.
  bool is_unsettled() const { return is_unsettled_; }
  // The run that it has lanes to, or kNone.
  RunId next() const { return next_; }

  // `slot` is this thread's, and lies in the pool of the worker that starts its path.
  void send(Slot& slot) {
    if (is_open_) {
      dispatch(slot);
    } else if (has_route_) {
      waiting_.push_back(&slot);
    } else {
      give_back(slot, Status::kNoRoute);
    }
  }

  // Calls `visit(Slot&)` for each request that is back, with the path that it had before `send`.
  template <typename Visit>
  void take_all(Visit visit) {
    for (Slot* const slot : returned_) visit(*slot);
    returned_.clear();
    for (Outlet& outlet : outlets_) {
      outlet.channel.take_all(Phase::kAnswered, [&](Slot& slot) {
        if (!strike_off(slot)) return;
        --outlet.in_lane;
        visit(slot);
      });
    }
  }

  void flush() {
    for (Outlet& outlet : outlets_) {
      outlet.in_lane += outlet.channel.flush(limits::kLaneRequests - outlet.in_lane);
    }
  }

  bool has_mail() const {
    const auto has_notices = [](const Outlet& outlet) { return outlet.channel.has_mail(); };
    return !returned_.empty() || std::any_of(outlets_.begin(), outlets_.end(), has_notices);
  }
  // Whether anything that was sent is not yet back.
  bool is_owed() const { return out_ != 0 || !waiting_.empty() || !returned_.empty(); }

 private:
  struct Outlet {
    Channel channel;
    size_t in_lane = 0;  // Pushed, and not yet received back. See Lane's invariant 2.
  };

  // For each slot of a worker's pool: zero, or an odd number that rises with each request that this
  // thread sends, and goes round.
  using Turns = std::array<uint32_t, limits::kPoolSlots>;

  size_t index_of(const Slot& slot) const {
    return static_cast<size_t>(&slot - transport_.at<Slot>(control_[slot.path.front()].pool));
  }

  void dispatch(Slot& slot) {
    slot.path[slot.hops] = id_;
    order_stores();
    ++slot.hops;
    const size_t origin = raw(slot.path.front());
    if (origin >= sent_.size()) sent_.resize(origin + 1);
    sent_[origin][index_of(slot)] = last_turn_ += 2;
    ++out_;
    const size_t outlet =
        lane_choice_ == LaneChoice::kByKey && slot.op != Op::kPing
            ? outlet_of_[slot.traits.has(OpTraits::kHasKey) ? raw(slot.hash) >> 58 : 0]
            : (slot.stream + origin) % outlets_.size();
    outlets_[outlet].channel.hand_over(slot, Phase::kQueued);
  }

  // False if this thread never sent it.
  bool strike_off(Slot& slot) {
    const size_t origin = raw(slot.path.front());
    const size_t index = origin < sent_.size() ? index_of(slot) : SIZE_MAX;
    if (index >= limits::kPoolSlots || std::exchange(sent_[origin][index], 0) == 0) return false;
    --out_;
    // A damaged count of hops is mended, since only the path before this worker matters now.
    if (--slot.hops >= limits::kHops || slot.path[slot.hops] != id_) mend_hops(slot);
    return true;
  }

  void mend_hops(Slot& slot) const;
  void give_back(Slot& slot, Status status);
  std::vector<Slot*> slots_out() const;
  bool take_back_from_the_dead();
  Way way_of(LinkEnds link) const;
  void leave_dead_links();
  void pause_for(Epoch proposal);
  bool turn_to(RunId run);
  bool are_predecessors_done(RunId next) const;
  void send_waiting();

  Binding& binding_;
  Control& control_;
  const Transport& transport_;
  unsigned thread_;
  WorkerId id_;
  Way way_;

  bool has_route_ = true;
  bool is_open_ = false;  // Then nothing is waiting.
  bool is_unsettled_ = false;
  RunId next_ = RunId::kNone;
  std::vector<Outlet> outlets_;  // By the thread of `next_`.
  LaneChoice lane_choice_ = LaneChoice::kByStream;
  std::array<uint8_t, limits::kPartitions> outlet_of_{};  // By the top bits of a key's hash.

  std::vector<Turns> sent_;  // By originator.
  uint32_t last_turn_ = 1;
  size_t out_ = 0;
  std::vector<Slot*> waiting_;
  std::vector<Slot*> returned_;  // They have their replies, but came by no lane.
};

}  // namespace xseg
