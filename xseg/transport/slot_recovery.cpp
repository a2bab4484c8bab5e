#include "xseg/transport/slot_recovery.hpp"

#include "xseg/tables.hpp"
#include "xseg/transport/channel.hpp"

namespace xseg {
namespace {

// Returns the workers after `self` in the path. The slot may be changing holders meanwhile, so the
// caller checks afterwards that its state stayed the same.
std::vector<WorkerId> hops_after(const Slot& slot, WorkerId self) {
  const auto* const end = slot.path.begin() + std::min<size_t>(slot.hops, limits::kHops);
  const auto* const own = std::find(slot.path.begin(), end, self);
  return {own == end ? end : own + 1, end};
}

// A dead sender may never have pushed the notice. Once the receiver has closed the lane group, it
// is certain that the receiver will not take the slot.
bool will_never_take(Control& control, WorkerId receiver, WorkerId dead_sender) {
  const RunId run = control[receiver].run;
  const LaneGroup* const group = find_lane_group(control, control[dead_sender].run, run);
  const size_t thread = raw(receiver) - raw(control[run].first_worker);
  return group == nullptr || (group->receivers_closed >> thread & 1) != 0;
}

}  // namespace

bool is_orphaned(Control& control, const Slot& slot, WorkerId self) {
  const SlotState state = slot.state.load();
  if (state.holder == self) return true;
  const bool holder_lives = control.is_live(state.holder);
  if (holder_lives && state.phase != Phase::kQueued) return false;

  const std::vector<WorkerId> hops = hops_after(slot, self);
  const auto is_dead = [&](WorkerId hop) {
    return raw(hop) < limits::kWorkers && !control.is_live(hop);
  };
  if (!std::all_of(hops.begin(), hops.end(), is_dead)) return false;
  if (holder_lives && (hops.empty() || !will_never_take(control, state.holder, hops.back()))) {
    return false;
  }
  std::atomic_thread_fence(std::memory_order_acquire);  // Pairs with the one in `recover_slot`.
  return slot.state.load() == state;
}

SlotRecovery recover_slot(Slot& slot, WorkerId self) {
  const SlotState before = slot.state.load();
  slot.state.store({before.generation, self, Phase::kTaken});
  // A worker upstream that sees the shorter path also sees that this one holds the slot.
  std::atomic_thread_fence(std::memory_order_release);
  slot.hops =
      static_cast<uint8_t>(std::find(slot.path.begin(), slot.path.end(), self) - slot.path.begin());
  if (slot.validators >> slot.hops != 0) {  // Slot invariant 7.
    slot.status = Status::kPending;
    order_stores();
    slot.validators &= static_cast<uint8_t>((1U << slot.hops) - 1);
  }
  if (slot.status != Status::kPending) return SlotRecovery::kAnswered;
  if (before.phase == Phase::kQueued) return SlotRecovery::kToResend;
  if (!std::exchange(slot.repeatable, false)) {
    fail(slot, Status::kOutcomeUnknown);
    return SlotRecovery::kFailed;
  }
  return SlotRecovery::kToResend;
}

}  // namespace xseg
