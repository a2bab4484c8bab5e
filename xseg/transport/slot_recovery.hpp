#pragma once

// Taking requests back from the dead. It reads only the slots, so it works whatever the dead were
// doing, and the next live worker upstream can do it again if this one dies halfway.

#include "xseg/layout/control.hpp"
#include "xseg/layout/slot.hpp"

namespace xseg {

// For a slot that `self` sent to a run that is now dead: whether it has come to rest where no live
// worker but `self` will ever touch it. Until then some peer beyond the dead one is still at work.
bool is_orphaned(Control& control, const Slot& slot, WorkerId self);

enum class SlotRecovery : uint8_t {
  kAnswered,  // Its reply was whole.
  kToResend,  // It was never taken, or is safe to repeat.
  kFailed,    // It now has the reply kOutcomeUnknown.
};

// Makes a stranded slot `self`'s again, with the path that it had before `self` sent it.
SlotRecovery recover_slot(Slot& slot, WorkerId self);

}  // namespace xseg
