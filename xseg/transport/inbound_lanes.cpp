#include "xseg/transport/inbound_lanes.hpp"

#include "xseg/tables.hpp"

namespace xseg {

void InboundLanes::refresh() {
  Control& control = binding_.control();
  for_each_lane_group(control, [&](LaneGroup& group, LaneGroupEnds ends) {
    const auto is_of_group = [&](const LaneState& lane) { return lane.group == &group; };
    if (ends.to == binding_.id() && is_held(group, ends, group.receivers_left, thread_) &&
        std::none_of(lanes_.begin(), lanes_.end(), is_of_group)) {
      add(group, ends);
    }
  });
  for (LaneState& lane : lanes_) {
    if (lane.state != State::kOpen || control.is_live(lane.channel.other())) continue;
    lane.state = State::kToClose;
    has_groups_to_close_ = true;
    activate(lane);  // Invariant 3.
  }
}

void InboundLanes::activate(LaneState& lane) {
  const WorkerId sender = lane.channel.other();
  inactive_[raw(sender) / 64] &= ~WorkerSet::bit_of(sender);
  lane.idle_rounds = 0;
  if (!std::exchange(lane.is_active, true)) active_.push_back(&lane);
}

[[gnu::noinline]] void InboundLanes::activate_new_senders() {
  for (size_t word = 0; word < inactive_words_; ++word) {
    for (uint64_t bits = senders_.words[word] & inactive_[word]; bits != 0; bits &= bits - 1)
      activate(lanes_[lane_of_[raw(WorkerSet::lowest(word, bits))]]);
  }
}

[[gnu::noinline]] void InboundLanes::deactivate_idle_lanes() {
  std::erase_if(active_, [this](LaneState* lane) {
    if (lane->idle_rounds <= kMaxIdleRounds) return false;
    const WorkerId sender = lane->channel.other();
    senders_.erase(sender);
    std::atomic_thread_fence(std::memory_order_seq_cst);  // Invariant 2.
    if (lane->channel.has_input()) senders_.insert(sender);
    lane->is_active = false;
    note_inactive(sender);
    return true;
  });
}

void InboundLanes::note_inactive(WorkerId sender) {
  inactive_[raw(sender) / 64] |= WorkerSet::bit_of(sender);
  inactive_words_ = std::max<size_t>(inactive_words_, raw(sender) / 64 + 1);
}

void InboundLanes::add(LaneGroup& group, LaneGroupEnds ends) {
  const RunRecord& upstream = binding_.control()[ends.from];
  std::vector<LaneState> added;
  for (unsigned thread = 0; thread < upstream.profile.threads; ++thread) {
    Lane& queues = binding_.lane(ends, thread, thread_);
    const WorkerId sender = upstream.first_worker + thread;
    added.push_back({{binding_.transport(), queues.requests, queues.replies, id_, sender,
                      binding_.doorbell(sender)},
                     &group});
  }
  lanes_.insert(lanes_.end(), added.begin(), added.end());
  index_lanes();
}

// The sender's death was seen before the last notices were taken, so no more can arrive.
void InboundLanes::close_groups() {
  for (LaneState& lane : lanes_) {
    if (lane.state != State::kToClose) continue;
    lane.state = State::kClosed;
    lane.group->receivers_closed |= uint64_t{1} << thread_;
  }
  has_groups_to_close_ = false;
  has_closed_groups_ = true;
}

bool InboundLanes::leave_groups() {
  std::vector<LaneGroup*> finished;
  for (const LaneState& lane : lanes_) {
    if (lane.state == State::kClosed && std::ranges::count(finished, lane.group) == 0) {
      finished.push_back(lane.group);
    }
  }
  const size_t closed = finished.size();
  for (const LaneState& lane : lanes_) {
    if (lane.unanswered != 0 || lane.state != State::kClosed) std::erase(finished, lane.group);
  }
  has_closed_groups_ = finished.size() != closed;
  for (LaneGroup* const group : finished) {
    std::erase_if(lanes_, [&](const LaneState& lane) { return lane.group == group; });
    group->receivers_left |= uint64_t{1} << thread_;
  }
  index_lanes();
  return !finished.empty();
}

void InboundLanes::index_lanes() {
  active_.clear();
  replying_.clear();
  inactive_ = {};
  inactive_words_ = 0;
  for (size_t i = 0; i < lanes_.size(); ++i) {
    LaneState& lane = lanes_[i];
    lane_of_[raw(lane.channel.other())] = static_cast<uint16_t>(i);
    lane.is_active ? active_.push_back(&lane) : note_inactive(lane.channel.other());
    if (lane.is_replying) replying_.push_back(&lane);
  }
}

}  // namespace xseg
