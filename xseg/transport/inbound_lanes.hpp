#pragma once

#include <algorithm>
#include <utility>
#include <vector>

#include "xseg/binding.hpp"
#include "xseg/transport/channel.hpp"

namespace xseg {

// One thread's lanes from upstream runs. Requests come in on them, and replies go back.
//
// When an upstream run dies, the thread still serves the requests that are in its lanes. It then
// closes the lane group, which tells the live runs further upstream that it will take nothing more
// from there. Once it has answered all that it took, it leaves the group.
//
// A round costs the same however many lanes there are, because it polls only the active ones:
//  1. A sender pushes, fences, and then adds itself to this thread's WorkerRecord::senders. That
//     makes its lane active.
//  2. This thread removes the sender of an idle lane, fences, and then looks at the lane once more.
//     By 1 and 2, no request is overlooked.
//  3. A sender may die between its two steps, so its death makes its lanes active too.
class InboundLanes {
 public:
  InboundLanes(Binding& binding, unsigned thread)
      : binding_(binding),
        thread_(thread),
        id_(binding.record().first_worker + thread),
        senders_(binding.control()[id_].senders) {}

  // Finds new lane groups, and those whose upstream run has died. Throws Error, and can then be
  // called again.
  void refresh();
  // Leaves all further requests in their lanes, for their senders to send elsewhere.
  void stop_taking() { is_taking_ = false; }

  // Calls `visit(Slot&)` for each request that has arrived, in the order of each lane. `visit`
  // returns kPending to keep the request. Any other status is sent as the reply.
  template <typename Visit>
  void take_all(Visit visit) {
    if (is_taking_ && has_new_senders()) activate_new_senders();
    for (size_t i = 0; is_taking_ && i < active_.size(); ++i) {
      LaneState& lane = *active_[i];
      lane.idle_rounds = lane.channel.has_input() ? 0 : lane.idle_rounds + 1;
      lane.channel.take_all(Phase::kQueued, [&](Slot& slot) {
        const bool has_way_back =
            slot.hops - 1U < limits::kHops && slot.path[slot.hops - 1U] == lane.channel.other();
        const Status status = has_way_back ? visit(slot) : Status::kMalformed;
        if (status == Status::kPending) {
          ++lane.unanswered;
          ++unanswered_;
          return;
        }
        fail(slot, status);
        stage_reply(lane, slot);
      });
    }
    if (active_.size() > kAlwaysActive) deactivate_idle_lanes();
    if (has_groups_to_close_) close_groups();
  }

  // Stages a reply on the lane that its request came by.
  void pass_back(Slot& slot) {
    LaneState& lane = lanes_[lane_of_[raw(slot.path[slot.hops - 1U])]];
    --lane.unanswered;
    --unanswered_;
    stage_reply(lane, slot);
  }

  // Pushes the staged replies, and wakes nobody.
  void push() {
    for (LaneState* const lane : replying_) lane->channel.push();
  }
  // Pushes the staged replies, and wakes their receivers.
  void flush() {
    size_t kept = 0;
    for (LaneState* const lane : replying_) {
      lane->channel.flush();
      lane->is_replying = lane->channel.has_staged();
      if (lane->is_replying) replying_[kept++] = lane;
    }
    replying_.resize(kept);
  }
  // Returns whether any reply waits to be pushed.
  bool has_staged() const { return !replying_.empty(); }
  // Leaves each closed lane group whose requests are all answered. Returns whether it left any.
  bool leave_finished() { return has_closed_groups_ && leave_groups(); }

  bool has_input() const {
    const auto has_notices = [](const LaneState* lane) { return lane->channel.has_input(); };
    return has_groups_to_close_ ||
           (is_taking_ &&
            (std::any_of(active_.begin(), active_.end(), has_notices) || has_new_senders()));
  }
  // Returns how many requests were taken and are not yet passed back.
  size_t unanswered() const { return unanswered_; }

 private:
  // With no more active lanes than this, none is deactivated: polling them costs less.
  static constexpr size_t kAlwaysActive = 2;
  static constexpr unsigned kMaxIdleRounds = 16;

  enum class State : uint8_t { kOpen, kToClose, kClosed };

  struct LaneState {
    Channel channel;
    LaneGroup* group;
    size_t unanswered = 0;
    unsigned idle_rounds = 0;
    State state = State::kOpen;
    bool is_active = false;
    bool is_replying = false;
  };

  bool has_new_senders() const {
    for (size_t word = 0; word < inactive_words_; ++word) {
      if ((senders_.words[word].load() & inactive_[word]) != 0) return true;
    }
    return false;
  }
  void stage_reply(LaneState& lane, Slot& slot) {
    lane.channel.hand_over(slot, Phase::kAnswered);
    if (!std::exchange(lane.is_replying, true)) replying_.push_back(&lane);
  }
  void activate(LaneState& lane);
  void activate_new_senders();
  void deactivate_idle_lanes();
  void note_inactive(WorkerId sender);
  void add(LaneGroup& group, LaneGroupEnds ends);
  void close_groups();
  bool leave_groups();
  void index_lanes();

  Binding& binding_;
  unsigned thread_;
  WorkerId id_;
  WorkerSet& senders_;
  bool is_taking_ = true;
  bool has_groups_to_close_ = false;
  bool has_closed_groups_ = false;
  std::vector<LaneState> lanes_;
  std::vector<LaneState*> active_;
  std::vector<LaneState*> replying_;
  std::array<uint64_t, WorkerSet::kWords> inactive_{};  // The senders of the other lanes.
  size_t inactive_words_ = 0;                           // Later words are zero.
  size_t unanswered_ = 0;
  std::array<uint16_t, limits::kWorkers> lane_of_{};  // By the sending worker.
};

}  // namespace xseg
