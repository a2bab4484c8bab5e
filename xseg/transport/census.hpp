#pragma once

#include "xseg/tables.hpp"
#include "xseg/transport/pool.hpp"

namespace xseg {

// Calls `visit(WorkerId originator, Offset place, const Slot& copy)` for each slot of every pool
// that is not free. Any process may. The slots change meanwhile, so a copy may mix two states.
template <typename Visit>
void for_each_slot_in_use(Control& control, const Transport& transport, Visit visit) {
  std::vector<Slot> slots(limits::kPoolSlots);
  for_each_run(control, [&](RunId, const RunRecord& run, RunState before) {
    for (const WorkerRecord& worker : workers_of(control, run)) {
      const Offset pool = worker.pool;
      if (pool == Offset::kNone ||
          !transport.copy_out(pool, std::as_writable_bytes(std::span(slots)))) {
        continue;
      }
      if (run.state.load().serial != before.serial) return;  // The pool was freed.
      const auto id = static_cast<WorkerId>(&worker - control.workers.data());
      for (size_t i = 0; i < slots.size(); ++i) {
        if (slots[i].state.load().phase != Phase::kFree)
          visit(id, pool + i * sizeof(Slot), slots[i]);
      }
    }
  });
}

}  // namespace xseg
