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
class OutboundLanes {
 public:
  OutboundLanes(Binding& binding, unsigned thread, Way way);

  // Takes the steps that a change of routes or runs calls for, as far as it can without waiting.
  // Throws Error, and can be called again.
  void follow(const RouteView& view);
  // Whether `follow` has steps left that no announcement will prompt.
  bool is_changing() const { return is_changing_; }
  // The run that it has lanes to, or kNone.
  RunId next() const { return next_; }

  // `slot` is this thread's, and lies in the pool of the worker that starts its path.
  void send(Slot& slot) {
    if (is_open_) {
      dispatch(slot);
    } else if (has_route_) {
      waiting_.push_back(&slot);
    } else {
      return_failed(slot, Status::kNoRoute);
    }
  }

  // Calls `visit(Slot&)` for each request that is back, with the path that it had before `send`.
  template <typename Visit>
  void take_all(Visit visit) {
    for (Slot* const slot : returned_) visit(*slot);
    returned_.clear();
    for (LaneState& lane : lanes_) {
      lane.channel.take_all(Phase::kAnswered, [&](Slot& slot) {
        if (!mark_returned(slot)) return;
        --lane.in_lane;
        visit(slot);
      });
    }
  }

  void flush() {
    for (LaneState& lane : lanes_) {
      lane.in_lane += lane.channel.flush(limits::kLaneRequests - lane.in_lane);
    }
  }

  bool has_input() const {
    const auto has_notices = [](const LaneState& lane) { return lane.channel.has_input(); };
    return !returned_.empty() || std::any_of(lanes_.begin(), lanes_.end(), has_notices);
  }
  // Whether anything that was sent is not yet back.
  bool has_outstanding() const {
    return in_flight_ != 0 || !waiting_.empty() || !returned_.empty();
  }

 private:
  struct LaneState {
    Channel channel;
    size_t in_lane = 0;  // Pushed, and not yet received back. See Lane's invariant 2.
  };

  // For each slot of a worker's pool: zero, or an odd number that rises with each request that this
  // thread sends, and goes round.
  using SequenceNumbers = std::array<uint32_t, limits::kPoolSlots>;

  size_t index_of(const Slot& slot) const {
    return static_cast<size_t>(&slot - transport_.at<Slot>(control_[slot.path.front()].pool));
  }

  void dispatch(Slot& slot) {
    slot.path[slot.hops] = id_;
    order_stores();
    ++slot.hops;
    const size_t origin = raw(slot.path.front());
    if (origin >= sent_.size()) sent_.resize(origin + 1);
    sent_[origin][index_of(slot)] = last_sequence_ += 2;
    ++in_flight_;
    const size_t lane =
        lane_choice_ == LaneChoice::kByKey && slot.op != Op::kPing
            ? lane_of_[slot.traits.has(OpTraits::kHasKey) ? raw(slot.hash) >> 58 : 0]
            : (slot.stream + origin) % lanes_.size();
    lanes_[lane].channel.hand_over(slot, Phase::kQueued);
  }

  // False if this thread never sent it.
  bool mark_returned(Slot& slot) {
    const size_t origin = raw(slot.path.front());
    const size_t index = origin < sent_.size() ? index_of(slot) : SIZE_MAX;
    if (index >= limits::kPoolSlots || std::exchange(sent_[origin][index], 0) == 0) return false;
    --in_flight_;
    // A damaged count of hops is mended, since only the path before this worker matters now.
    if (--slot.hops >= limits::kHops || slot.path[slot.hops] != id_) repair_hops(slot);
    return true;
  }

  void repair_hops(Slot& slot) const;
  void return_failed(Slot& slot, Status status);
  std::vector<Slot*> outstanding_slots() const;
  bool recover_requests();
  Way way_of(LaneGroupEnds ends) const;
  void leave_dead_groups();
  void pause_for(Epoch proposal);
  bool switch_to(RunId run);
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
  bool is_changing_ = false;
  RunId next_ = RunId::kNone;
  std::vector<LaneState> lanes_;  // By the thread of `next_`.
  LaneChoice lane_choice_ = LaneChoice::kByStream;
  std::array<uint8_t, limits::kPartitions> lane_of_{};  // By the top bits of a key's hash.

  std::vector<SequenceNumbers> sent_;  // By originator.
  uint32_t last_sequence_ = 1;
  size_t in_flight_ = 0;
  std::vector<Slot*> waiting_;
  std::vector<Slot*> returned_;  // They have their replies, but came by no lane.
};

}  // namespace xseg
