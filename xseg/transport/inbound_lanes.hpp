#pragma once

#include <algorithm>

#include "xseg/binding.hpp"
#include "xseg/transport/channel.hpp"

namespace xseg {

// One thread's lanes from upstream, where requests come in and replies go back.
//
// What a run had sent before it died is still served. Then its lanes are closed, which tells the
// live upstream of it that nothing more will be taken from them; and once all is answered, left.
class InboundLanes {
 public:
  InboundLanes(Binding& binding, unsigned thread)
      : binding_(binding), thread_(thread), id_(binding.record().first_worker + thread) {}

  // Finds new links, and links whose upstream has died. Throws Error, and can be called again.
  void refresh();
  // From now on requests stay in their lanes, for their senders to take elsewhere.
  void stop_taking() { is_taking_ = false; }

  // Calls `visit(Slot&)` for each request that has arrived, in the order of each lane. It keeps
  // the request by returning kPending; any other status is the reply.
  template <typename Visit>
  void take_all(Visit visit) {
    for (LaneState& lane : lanes_) {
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

  void pass_back(Slot& slot) {
    LaneState& lane = lanes_[lane_of_[raw(slot.path[slot.hops - 1U])]];
    --lane.unanswered;
    lane.channel.hand_over(slot, Phase::kAnswered);
  }

  void push() {
    for (LaneState& lane : lanes_) lane.channel.push(limits::kLaneRequests);
  }
  void flush() {
    for (LaneState& lane : lanes_) lane.channel.flush(limits::kLaneRequests);
  }
  // Leaves the closed links that are unanswered nothing. True if there were any.
  bool leave_finished() { return has_closed_groups_ && leave_groups(); }

  bool has_input() const {
    const auto has_notices = [](const LaneState& lane) { return lane.channel.has_input(); };
    return has_groups_to_close_ ||
           (is_taking_ && std::any_of(lanes_.begin(), lanes_.end(), has_notices));
  }
  // How many requests were taken and are not yet passed back.
  size_t unanswered() const {
    size_t count = 0;
    for (const LaneState& lane : lanes_) count += lane.unanswered;
    return count;
  }

 private:
  enum class State : uint8_t { kOpen, kToClose, kClosed };

  struct LaneState {
    Channel channel;
    LaneGroup* group;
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
  std::array<uint16_t, limits::kWorkers> lane_of_{};  // By the sending worker.
};

}  // namespace xseg
