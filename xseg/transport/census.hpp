#pragma once

#include "xseg/tables.hpp"
#include "xseg/transport/pool.hpp"

namespace xseg {

// Calls `visit(WorkerId originator, const Slot&, SlotState)` for each slot of every pool that is
// not free. Any process may, but unless it holds the slot, it must expect it to change meanwhile.
template <typename Visit>
void for_each_slot_in_use(Control& control, const Transport& transport, Visit visit) {
  for_each_run(control, [&](RunId, const RunRecord& run, RunState before) {
    for (const WorkerRecord& worker : workers_of(control, run)) {
      if (!transport.contains(worker.pool, Pool::resting_bytes())) continue;
      for (const Slot& slot : Pool::slots_of(transport, worker)) {
        const SlotState state = slot.state;
        if (run.state.load().serial != before.serial) return;  // The pool was freed.
        if (state.phase == Phase::kFree) continue;
        visit(static_cast<WorkerId>(&worker - control.workers.data()), slot, state);
      }
    }
  });
}

}  // namespace xseg
