#pragma once

#include "peers/scriptd/thread_context.hpp"

namespace scriptd {

// Serves a client's command that is not a call, but involves scripts: it is on a Lua object's item,
// its key has a hook or names a call, or it is a flush. When the job ends, the command has been
// answered or forwarded, so no later request can overtake it.
//
// Each hook whose prefix matches sees the command once, the shortest prefix first. If a hook
// changes the key, the hooks that match the new key see it too. Every hook sees a flush.
//
// A store under a key that names a call is refused. The key is checked before and after the hooks.
Xjob<> serve_command(ThreadContext& context, Task& task);

}  // namespace scriptd
