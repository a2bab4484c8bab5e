#include "xseg/transport/outlets.hpp"

#include "xseg/tables.hpp"
#include "xseg/transport/pool.hpp"
#include "xseg/transport/salvage.hpp"

namespace xseg {

Outlets::Outlets(Binding& binding, unsigned thread, Way way)
    : binding_(binding),
      control_(binding.control()),
      transport_(binding.transport()),
      thread_(thread),
      id_(binding.record().first_worker + thread),
      way_(way) {}

void Outlets::follow(const RouteView& view) {
  is_open_ = false;
  is_unsettled_ = true;
  has_route_ = true;
  if (next_ != RunId::kNone && !control_.is_live(next_) && !take_back_from_the_dead()) {
    if (view.must_pause) try_to_conclude(binding_.segment(), view.epoch);
    return;
  }
  leave_dead_links();
  if (view.must_pause) return pause_for(view.epoch);

  const RunId wanted = live_run_of(control_, view.route.next);
  if (wanted != next_ && (out_ != 0 || !turn_to(wanted))) return;  // Invariant 1.
  // The run may have been freed, and its number given to another, just before it was linked to.
  if (next_ != live_run_of(control_, view.route.next)) return;
  is_unsettled_ = false;
  is_open_ = next_ != RunId::kNone;
  has_route_ = view.route.next != PortId::kNone && (is_open_ || !binding_.segment().has_ended());
  send_waiting();
}

[[gnu::noinline]] void Outlets::mend_hops(Slot& slot) const {
  const auto* const own = std::find(slot.path.begin(), slot.path.end() - 1, id_);
  slot.hops = static_cast<uint8_t>(own - slot.path.begin());
  fail(slot, Status::kMalformed);
}

[[gnu::noinline]] void Outlets::give_back(Slot& slot, Status status) {
  fail(slot, status);
  returned_.push_back(&slot);
}

std::vector<Slot*> Outlets::slots_out() const {
  std::vector<std::pair<uint32_t, Slot*>> by_age;
  for (size_t origin = 0; origin < sent_.size(); ++origin) {
    for (size_t index = 0; index < limits::kPoolSlots; ++index) {
      if (sent_[origin][index] == 0) continue;
      by_age.emplace_back(last_turn_ - sent_[origin][index],
                          &Pool::slots_of(transport_, control_.workers[origin])[index]);
    }
  }
  std::sort(by_age.rbegin(), by_age.rend());
  std::vector<Slot*> slots;
  slots.reserve(by_age.size());
  for (const auto& each : by_age) slots.push_back(each.second);
  return slots;
}

bool Outlets::take_back_from_the_dead() {
  const std::vector<Slot*> slots = slots_out();
  const auto is_ours = [&](const Slot* slot) { return is_stranded(control_, *slot, id_); };
  if (!std::all_of(slots.begin(), slots.end(), is_ours)) return false;  // Invariant 2.

  const Counters counters(control_[id_]);
  std::vector<Slot*> to_resend;
  for (Slot* const slot : slots) {
    const Salvaged salvaged = salvage(*slot, id_);
    (salvaged == Salvaged::kToResend ? to_resend : returned_).push_back(slot);
    if (salvaged == Salvaged::kFailed) counters.add(TransportCounter::kFailed);
  }
  counters.add(TransportCounter::kResent, to_resend.size());
  waiting_.insert(waiting_.begin(), to_resend.begin(), to_resend.end());
  sent_.clear();
  out_ = 0;
  return turn_to(RunId::kNone);
}

Way Outlets::way_of(LinkEnds link) const {
  const std::string_view port = control_[control_[link.to].port].name.view();
  return port == control_[link.from].profile.remote.view() ? Way::kRemote : Way::kNext;
}

void Outlets::leave_dead_links() {
  for_each_link(control_, [&](LinkRecord& link, LinkEnds ends) {
    if (ends.from == binding_.id() && ends.to != next_ &&
        is_held(link, ends, link.senders_left, thread_) && !control_.is_live(ends.to) &&
        way_of(ends) == way_) {
      link.senders_left |= uint64_t{1} << thread_;
    }
  });
}

void Outlets::pause_for(Epoch proposal) {
  if (out_ == 0) control_[id_].paused_for = proposal.steps;
  try_to_conclude(binding_.segment(), proposal);
}

bool Outlets::turn_to(RunId run) {
  next_ = RunId::kNone;
  outlets_.clear();
  if (run == RunId::kNone) return true;
  if (find_link(control_, binding_.id(), run) == nullptr) binding_.try_to_link(run);
  const LinkRecord* const link = find_link(control_, binding_.id(), run);
  const LinkEnds ends = link != nullptr ? link->ends.load() : LinkEnds{};
  if (!ends.in_use() || ends.from != binding_.id() || ends.to != run ||
      !is_held(*link, ends, link->senders_left, thread_) || !are_predecessors_done(run)) {
    return false;
  }

  const RunRecord& next = control_[run];
  std::vector<Outlet> outlets;
  for (unsigned thread = 0; thread < next.profile.threads; ++thread) {
    Lane& lane = binding_.lane(ends, thread_, thread);
    const WorkerId receiver = next.first_worker + thread;
    outlets.push_back(
        {{transport_, lane.replies, lane.requests, id_, receiver, binding_.doorbell(receiver)}});
  }
  outlets_ = std::move(outlets);
  lane_choice_ = next.profile.lane_choice;
  for (size_t bits = 0; bits < outlet_of_.size(); ++bits) {
    outlet_of_[bits] = static_cast<uint8_t>(
        thread_for(KeyHash{bits << 58}, next.profile.partitions, next.profile.threads));
  }
  next_ = run;
  ++control_.routes.changes;  // So that the first ring also makes the receiver find the link.
  return true;
}

// What the dead had sent must not come after what this run sends: neither what they sent to `next`,
// nor what this port originated and sent along a route that it has since left.
//
// But another host may need this run to answer what the dead sent there. So by Way::kRemote it is
// enough that those were taken, since a link keeps their order.
bool Outlets::are_predecessors_done(RunId next) const {
  const RunRecord& own = binding_.record();
  bool are_done = true;
  for_each_link(control_, [&](const LinkRecord& link, LinkEnds ends) {
    if (control_.is_live(ends.from) || !control_.is_live(ends.to)) return;
    if (ends.to == next || (own.profile.originates && control_[ends.from].port == own.port)) {
      const uint64_t done =
          way_of(ends) == Way::kRemote ? link.receivers_closed : link.receivers_left;
      are_done &= done == threads_of(control_[ends.to]);
    }
  });
  return are_done;
}

void Outlets::send_waiting() {
  for (Slot* const slot : std::exchange(waiting_, {})) {
    if (slot->is_given_up()) {
      give_back(*slot, Status::kTimedOut);
    } else {
      send(*slot);
    }
  }
}

}  // namespace xseg
