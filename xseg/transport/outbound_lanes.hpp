#pragma once

#include <algorithm>
#include <bit>
#include <utility>

#include "xseg/binding.hpp"
#include "xseg/counters.hpp"
#include "xseg/routes.hpp"
#include "xseg/transport/channel.hpp"

namespace xseg {

// One thread's lanes along one of its routes, and the requests that it has sent on them.
//
// Invariants:
//  1. The thread sends to one run at a time, and switches to another only when it has no request in
//     flight. So neither a change of route nor a restart can reorder its requests.
//  2. When that run dies, the thread waits until all its requests in flight are orphaned, so that
//     those which the dead run had forwarded finish first. Then it recovers them all, in the order
//     in which it sent them.
//  3. While the thread may not send, requests wait here in order, and hold their originators'
//     slots.
class OutboundLanes {
 public:
  OutboundLanes(Binding& binding, unsigned thread, Way way);

  // Applies a change of routes or runs, as far as that is possible without waiting. Throws Error,
  // and can then be called again.
  void follow(const RouteView& view);
  // Returns whether `follow` has to be called again even if no further change is announced.
  bool is_changing() const { return is_changing_; }
  // Returns whether requests are sent at once.
  bool is_open() const { return is_open_; }
  // Returns the run that the lanes lead to, or kNone.
  RunId next() const { return next_; }

  // Stages a request, or queues it while the route is changing, or fails it with kNoRoute. This
  // thread must hold the slot, and the slot must be in the pool of the first worker of its path.
  void send(Slot& slot) {
    if (is_open_) {
      dispatch(slot);
    } else if (has_route_) {
      waiting_.push_back(&slot);
    } else {
      return_failed(slot, Status::kNoRoute);
    }
  }

  // Calls `visit(Slot&)` for each request that has come back. The slot's path is as before `send`.
  template <typename Visit>
  void take_all(Visit visit) {
    for (Slot* const slot : returned_) visit(*slot);
    returned_.clear();
    for (uint64_t bits = busy_; bits != 0; bits &= bits - 1) {
      LaneState& lane = lanes_[lowest(bits)];
      lane.channel.take_all(Phase::kAnswered, [&](Slot& slot) {
        if (!mark_returned(slot)) return;
        if (--lane.in_flight == 0) busy_ &= ~(uint64_t{1} << lowest(bits));
        visit(slot);
      });
    }
  }

  // Pushes as many staged requests as the lanes can take, and wakes their receivers.
  void flush() {
    for (uint64_t bits = staged_; bits != 0; bits &= bits - 1) {
      Channel& channel = lanes_[lowest(bits)].channel;
      channel.flush();
      if (!channel.has_staged()) staged_ &= ~(uint64_t{1} << lowest(bits));
    }
  }
  // Returns whether any request waits to be pushed.
  bool has_staged() const { return staged_ != 0; }

  bool has_input() const {
    for (uint64_t bits = busy_; bits != 0; bits &= bits - 1) {
      if (lanes_[lowest(bits)].channel.has_input()) return true;
    }
    return !returned_.empty();
  }
  // Returns whether any request that was given to `send` has not come back yet.
  bool has_outstanding() const {
    return in_flight_ != 0 || !waiting_.empty() || !returned_.empty();
  }

 private:
  struct LaneState {
    Channel channel;
    size_t in_flight = 0;
  };

  // For each slot of one worker's pool: zero if this thread has not sent it, and otherwise its
  // sequence number. Sequence numbers are odd, rise with each request sent, and wrap around.
  using SequenceNumbers = std::vector<uint32_t>;

  static size_t lowest(uint64_t bits) { return static_cast<size_t>(std::countr_zero(bits)); }
  size_t index_of(const Slot& slot) const {
    return static_cast<size_t>(&slot - transport_.at<Slot>(control_[slot.path.front()].pool));
  }

  void dispatch(Slot& slot) {
    slot.path[slot.hops] = id_;
    order_stores();
    ++slot.hops;
    const size_t origin = raw(slot.path.front());
    const size_t index = index_of(slot);
    if (origin >= sent_.size() || index >= sent_[origin].size()) make_room_for(origin, index);
    sent_[origin][index] = last_sequence_ += 2;
    ++in_flight_;
    const size_t lane = lanes_.size() == 1 ? 0 : lane_for(slot);
    ++lanes_[lane].in_flight;
    busy_ |= uint64_t{1} << lane;
    staged_ |= uint64_t{1} << lane;
    lanes_[lane].channel.hand_over(slot, Phase::kQueued);
  }

  size_t lane_for(const Slot& slot) const {
    if (lane_choice_ == LaneChoice::kByLink) return thread_for_link(slot.link, lanes_.size());
    if (lane_choice_ == LaneChoice::kByStream || slot.op == Op::kPing)
      return (size_t{slot.stream} + raw(slot.path.front())) % lanes_.size();
    const bool is_by_key =
        slot.traits.has(OpTraits::kHasKey) &&
        (lane_choice_ == LaneChoice::kByKey || slot.traits.family() == Family::kObjects);
    return is_by_key ? thread_for(slot.hash, lanes_.size()) : 0;
  }

  // Removes a slot from the requests in flight. Returns false if this thread never sent it.
  bool mark_returned(Slot& slot) {
    const size_t origin = raw(slot.path.front());
    if (origin >= sent_.size()) return false;
    const size_t index = index_of(slot);
    if (index >= sent_[origin].size() || std::exchange(sent_[origin][index], 0) == 0) return false;
    --in_flight_;
    // A damaged hop count can be repaired, since only the path before this worker matters now.
    if (--slot.hops >= limits::kHops || slot.path[slot.hops] != id_) repair_hops(slot);
    return true;
  }

  void make_room_for(size_t origin, size_t index);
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
  bool is_open_ = false;  // Requests are sent at once, and `waiting_` is empty.
  bool is_changing_ = false;
  RunId next_ = RunId::kNone;
  std::vector<LaneState>
      lanes_;  // By the thread of `next_`, or the only one with LaneChoice::kBySender.
  LaneChoice lane_choice_ = LaneChoice::kByStream;
  uint64_t busy_ = 0;    // A bit for each lane with requests in flight. Only those are polled.
  uint64_t staged_ = 0;  // A bit for each lane with requests to push.

  std::vector<SequenceNumbers> sent_;  // By originator.
  uint32_t last_sequence_ = 1;
  size_t in_flight_ = 0;
  std::vector<Slot*> waiting_;
  std::vector<Slot*> returned_;  // Answered here, and not through a lane.
};

}  // namespace xseg
