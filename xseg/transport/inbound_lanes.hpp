#pragma once

#include <algorithm>
#include <span>

#include "xseg/binding.hpp"
#include "xseg/transport/channel.hpp"

namespace xseg {

// One thread's lanes from upstream runs. Requests come in on them, and replies go back.
//
// When an upstream run dies, the thread still serves the requests that are in its lanes. It then
// closes the lane group, which tells the live runs further upstream that it will take nothing more
// from there. Once it has answered all that it took, it leaves the group.
class InboundLanes {
 public:
  InboundLanes(Binding& binding, unsigned thread)
      : binding_(binding), thread_(thread), id_(binding.record().first_worker + thread) {}

  // Finds new lane groups, and those whose upstream run has died. Throws Error, and can then be
  // called again.
  void refresh();
  // Leaves all further requests in their lanes, for their senders to send elsewhere.
  void stop_taking() { is_taking_ = false; }

  // Calls `visit(Slot&)` for each request that has arrived, in the order of each lane. `visit`
  // returns kPending to keep the request. Any other status is sent as the reply.
  template <typename Visit>
  void take_all(Visit visit) {
    for (LaneState& lane : used_) {
      if (!is_taking_) break;
      lane.channel.take_all(Phase::kQueued, [&](Slot& slot) {
        const bool has_way_back =
            slot.hops - 1U < limits::kHops && slot.path[slot.hops - 1U] == lane.channel.other();
        const Status status = has_way_back ? visit(slot) : Status::kMalformed;
        if (status == Status::kPending) {
          ++lane.unanswered;
          return;
        }
        fail(slot, status);
        lane.channel.hand_over(slot, Phase::kAnswered);
      });
    }
    if (has_groups_to_close_) close_groups();
  }

  // Stages a reply on the lane that its request came by.
  void pass_back(Slot& slot) {
    LaneState& lane = lanes_[lane_of_[raw(slot.path[slot.hops - 1U])]];
    --lane.unanswered;
    lane.channel.hand_over(slot, Phase::kAnswered);
  }

  // Pushes the staged replies, and wakes nobody.
  void push() {
    for (LaneState& lane : used_) lane.channel.push(limits::kLaneRequests);
  }
  // Pushes the staged replies, and wakes their receivers.
  void flush() {
    for (LaneState& lane : used_) lane.channel.flush(limits::kLaneRequests);
  }
  // Leaves each closed lane group whose requests are all answered. Returns whether it left any.
  bool leave_finished() { return has_closed_groups_ && leave_groups(); }

  bool has_input() const {
    const auto has_notices = [](const LaneState& lane) { return lane.channel.has_input(); };
    return has_groups_to_close_ ||
           (is_taking_ && std::any_of(used_.begin(), used_.end(), has_notices));
  }
  // Returns how many requests were taken and are not yet passed back.
  size_t unanswered() const {
    size_t count = 0;
    for (const LaneState& lane : used_) count += lane.unanswered;
    return count;
  }

 private:
  enum class State : uint8_t { kOpen, kToClose, kClosed };

  struct LaneState {
    Channel channel;
    LaneGroup* group;
    bool is_used;
    size_t unanswered = 0;
    State state = State::kOpen;
  };

  void add(LaneGroup& group, LaneGroupEnds ends);
  void close_groups();
  bool leave_groups();
  void index_lanes();

  Binding& binding_;
  unsigned thread_;
  WorkerId id_;
  bool is_taking_ = true;
  bool has_groups_to_close_ = false;
  bool has_closed_groups_ = false;
  std::vector<LaneState> lanes_;
  std::span<LaneState> used_;  // The first of them, which are all that requests can come by.
  std::array<uint16_t, limits::kWorkers> lane_of_{};  // By the sending worker.
};

}  // namespace xseg
