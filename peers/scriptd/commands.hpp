#pragma once

#include "peers/scriptd/workshop.hpp"

namespace scriptd {

// Serves a client's ordinary command, on an object's item, a key with hooks or a key that names a
// call, or a flush. It is answered or passed on when this ends, and no later request can overtake
// it.
//
// Each hook whose prefix fits sees it once, the shortest first. If one changes the key, so do those
// that fit the new key. Each hook sees a flush.
//
// A store under a key that names a call is refused, before the hooks and after them.
Xjob<> serve_command(Workshop& shop, Task& task);

}  // namespace scriptd
