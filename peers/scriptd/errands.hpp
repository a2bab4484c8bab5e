#pragma once

// What a script asks of other items, and does to them.
//
// A call may be run several times before its own store succeeds. So its sets and deletes wait until
// then. A call that it makes, and that may write, is made by the first run that comes to it, and
// later runs get the same answer. A run that would make another in its place fails.

#include "peers/scriptd/workshop.hpp"

namespace scriptd {

// Before each run of a task.
void reset_errands(Task& task);

// Sees a run of that strand to its end, or to a failure that is not the script's. The task then has
// its ending, and its writes if it has succeeded.
Xjob<> see_through(Workshop& shop, Task& task, Strand& strand, Run& run);
// The same, for a run that is not waiting.
void take_ending(Workshop& shop, Task& task, Run& run);

// Makes the task's writes, in order. If any fails, the task's outcome is unknown.
Xjob<> make_writes(Workshop& shop, Task& task);

}  // namespace scriptd
