#pragma once

// Recovers the requests that a dead run was holding. It reads only the slots, so it works whatever
// the dead run was doing. If the recovering thread dies too, the next live one upstream repeats it.

#include "xseg/layout/control.hpp"
#include "xseg/layout/slot.hpp"

namespace xseg {

// For a slot that `self` sent to a run that is now dead: returns whether no live worker but `self`
// will ever touch the slot again. If false, a peer beyond the dead run is still working on it.
bool is_orphaned(Control& control, const Slot& slot, WorkerId self);

enum class SlotRecovery : uint8_t {
  kAnswered,  // Its reply was complete.
  kToResend,  // It was never taken, or is safe to repeat.
  kFailed,    // It now has the reply kOutcomeUnknown.
};

// Makes `self` the holder of an orphaned slot, and restores the path that it had before `self` sent
// it. Returns what has to happen to the request.
SlotRecovery recover_slot(Slot& slot, WorkerId self);

}  // namespace xseg
