#pragma once

// A script's access to items other than its own Lua object.
//
// A call may be executed several times before its own store succeeds, but must affect other items
// at most once. So its sets and deletes wait until that store. A nested call that may write is made
// by the first execution that reaches it, and later executions get the same answer. An execution
// that would make a different call in its place fails.

#include "peers/scriptd/thread_context.hpp"

namespace scriptd {

// Answers an execution's queries and resumes it, in steps of `strand`, until it ends or a query
// fails. The task then has its outcome, and also its writes if it has succeeded.
Xjob<> run_to_end(ThreadContext& context, Task& task, Strand& strand, Execution& exec);
// Moves the outcome and the writes of an execution that has ended into its task.
void take_outcome(ThreadContext& context, Task& task, Execution& exec);

// Sends the task's sets and deletes, in order. If any fails, the task's outcome is unknown.
Xjob<> apply_writes(ThreadContext& context, Task& task);

}  // namespace scriptd
