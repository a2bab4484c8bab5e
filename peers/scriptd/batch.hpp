#pragma once

#include "peers/scriptd/workshop.hpp"

namespace scriptd {

// Runs the calls at the front of a line, with one read of their object and one store, and ends
// them. Some may be left for the next batch.
//
// The store succeeds only if the item is as it was read. If not, nothing was stored, and all is
// repeated. Such a repeat claims the item, which makes other stores fail. So a node that is close
// to the master cannot starve one that is far. A claim that stands too long is taken over. A call
// that may write to other objects claims at once, since a repeat could fail it.
Xjob<> run_batch(Workshop& shop, Tasks& line);

// The same for the first call, whose method has no object.
Xjob<> run_without_object(Workshop& shop, Tasks& line);

}  // namespace scriptd
