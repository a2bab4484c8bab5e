#pragma once

#include "peers/scriptd/thread_context.hpp"

namespace scriptd {

// Runs and finishes the calls in one of the context's queues until it is empty, and then erases it.
//
// The calls on one Lua object run as a batch, which reads the item once and stores it once. The
// store succeeds only if the item is unchanged. Otherwise nothing was stored, and the whole batch
// is retried. A retry claims the item, which makes other stores fail, so a node that is close to
// the master cannot starve one that is far. A claim that is held too long is taken over. A batch
// with a call that may write to other objects claims the item at once, since a retry could fail
// that call.
Xjob<> serve_queue(ThreadContext& context, uint64_t id);

}  // namespace scriptd
