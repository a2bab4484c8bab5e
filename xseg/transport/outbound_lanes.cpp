#include "xseg/transport/outbound_lanes.hpp"

#include "xseg/tables.hpp"
#include "xseg/transport/pool.hpp"
#include "xseg/transport/slot_recovery.hpp"

namespace xseg {

OutboundLanes::OutboundLanes(Binding& binding, unsigned thread, Way way)
    : binding_(binding),
      control_(binding.control()),
      transport_(binding.transport()),
      thread_(thread),
      id_(binding.record().first_worker + thread),
      way_(way) {}

void OutboundLanes::follow(const RouteView& view) {
  is_open_ = false;
  is_changing_ = true;
  has_route_ = true;
  if (next_ != RunId::kNone && !control_.is_live(next_) && !recover_requests()) {
    if (view.must_pause) try_to_conclude(binding_.segment(), view.epoch);
    return;
  }
  leave_dead_groups();
  if (view.must_pause) return pause_for(view.epoch);

  const RunId wanted = live_run_of(control_, view.route.next);
  if (wanted != next_ && (in_flight_ != 0 || !switch_to(wanted))) return;  // Invariant 1.
  // The run may have been freed, and its id reused, just before the lanes were found.
  if (next_ != live_run_of(control_, view.route.next)) return;
  is_changing_ = false;
  is_open_ = next_ != RunId::kNone;
  has_route_ = view.route.next != PortId::kNone && (is_open_ || !binding_.segment().has_ended());
  send_waiting();
}

[[gnu::noinline]] void OutboundLanes::make_room_for(size_t origin, size_t index) {
  if (origin >= sent_.size()) sent_.resize(origin + 1);
  sent_[origin].resize((index / limits::kSlotsPerStep + 1) * limits::kSlotsPerStep);
}

[[gnu::noinline]] void OutboundLanes::repair_hops(Slot& slot) const {
  const auto* const own = std::find(slot.path.begin(), slot.path.end() - 1, id_);
  slot.hops = static_cast<uint8_t>(own - slot.path.begin());
  fail(slot, Status::kMalformed);
}

[[gnu::noinline]] void OutboundLanes::return_failed(Slot& slot, Status status) {
  fail(slot, status);
  returned_.push_back(&slot);
}

std::vector<Slot*> OutboundLanes::outstanding_slots() const {
  std::vector<std::pair<uint32_t, Slot*>> by_age;
  for (size_t origin = 0; origin < sent_.size(); ++origin) {
    for (size_t index = 0; index < sent_[origin].size(); ++index) {
      if (sent_[origin][index] == 0) continue;
      by_age.emplace_back(last_sequence_ - sent_[origin][index],
                          &Pool::slots_of(transport_, control_.workers[origin])[index]);
    }
  }
  std::sort(by_age.rbegin(), by_age.rend());
  std::vector<Slot*> slots;
  slots.reserve(by_age.size());
  for (const auto& each : by_age) slots.push_back(each.second);
  return slots;
}

bool OutboundLanes::recover_requests() {
  const std::vector<Slot*> slots = outstanding_slots();
  const auto is_ours = [&](const Slot* slot) { return is_orphaned(control_, *slot, id_); };
  if (!std::all_of(slots.begin(), slots.end(), is_ours)) return false;  // Invariant 2.

  const Counters counters(control_[id_]);
  std::vector<Slot*> to_resend;
  for (Slot* const slot : slots) {
    const SlotRecovery recovery = recover_slot(*slot, id_);
    (recovery == SlotRecovery::kToResend ? to_resend : returned_).push_back(slot);
    if (recovery == SlotRecovery::kFailed) counters.add(TransportCounter::kFailed);
  }
  counters.add(TransportCounter::kResent, to_resend.size());
  waiting_.insert(waiting_.begin(), to_resend.begin(), to_resend.end());
  sent_.clear();
  in_flight_ = 0;
  return switch_to(RunId::kNone);
}

Way OutboundLanes::way_of(LaneGroupEnds ends) const {
  const std::string_view port = control_[control_[ends.to].port].name.view();
  return port == control_[ends.from].profile.remote.view() ? Way::kRemote : Way::kNext;
}

void OutboundLanes::leave_dead_groups() {
  for_each_lane_group(control_, [&](LaneGroup& group, LaneGroupEnds ends) {
    if (ends.from == binding_.id() && ends.to != next_ &&
        is_held(group, ends, group.senders_left, thread_) && !control_.is_live(ends.to) &&
        way_of(ends) == way_) {
      group.senders_left |= uint64_t{1} << thread_;
    }
  });
}

void OutboundLanes::pause_for(Epoch proposal) {
  if (in_flight_ == 0) control_[id_].paused_for = proposal.steps;
  try_to_conclude(binding_.segment(), proposal);
}

bool OutboundLanes::switch_to(RunId run) {
  next_ = RunId::kNone;
  lanes_.clear();
  busy_ = staged_ = 0;
  if (run == RunId::kNone) return true;
  if (find_lane_group(control_, binding_.id(), run) == nullptr) binding_.try_to_add_lanes(run);
  const LaneGroup* const group = find_lane_group(control_, binding_.id(), run);
  const LaneGroupEnds ends = group != nullptr ? group->ends.load() : LaneGroupEnds{};
  if (!ends.in_use() || ends.from != binding_.id() || ends.to != run ||
      !is_held(*group, ends, group->senders_left, thread_) || !are_predecessors_done(run)) {
    return false;
  }

  const RunRecord& next = control_[run];
  std::vector<LaneState> lanes;
  for (unsigned thread = 0; thread < next.profile.threads; ++thread) {
    if (!is_lane_used(binding_.record(), thread_, next, thread)) continue;
    Lane& queues = binding_.lane(ends, thread_, thread);
    const WorkerId receiver = next.first_worker + thread;
    lanes.push_back({{transport_, queues.replies, queues.requests, id_, receiver,
                      binding_.doorbell(receiver), &control_[receiver].senders}});
  }
  lanes_ = std::move(lanes);
  lane_choice_ = next.profile.lane_choice;
  next_ = run;
  ++control_.routes.changes;  // So that the first wake-up makes the receiver find the lanes.
  return true;
}

// Requests from dead runs must not be served after this run's. That covers what dead runs sent to
// `next`, and what earlier runs of this port originated and sent along a route that it has since
// left.
//
// Way::kRemote is an exception, because another host may need this run in order to answer the dead
// run's requests. There it is enough that the bridge has taken them, since a link keeps their
// order.
bool OutboundLanes::are_predecessors_done(RunId next) const {
  const RunRecord& own = binding_.record();
  bool are_done = true;
  for_each_lane_group(control_, [&](const LaneGroup& group, LaneGroupEnds ends) {
    if (control_.is_live(ends.from) || !control_.is_live(ends.to)) return;
    if (ends.to == next || (own.profile.originates && control_[ends.from].port == own.port)) {
      const uint64_t done =
          way_of(ends) == Way::kRemote ? group.receivers_closed : group.receivers_left;
      are_done &= done == threads_of(control_[ends.to]);
    }
  });
  return are_done;
}

void OutboundLanes::send_waiting() {
  for (Slot* const slot : std::exchange(waiting_, {})) {
    if (slot->has_timed_out()) {
      return_failed(*slot, Status::kTimedOut);
    } else {
      send(*slot);
    }
  }
}

}  // namespace xseg
