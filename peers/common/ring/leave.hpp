#pragma once

#include <functional>
#include <string>

namespace ring {

// Asks the replicator at a port of a segment to leave its ring, and waits a bounded time for that.
// It calls `pause` between polls. If the node cannot leave, it logs why and returns false.
bool leave_ring(const std::string& segment, const std::string& port,
                const std::function<void()>& pause);

}  // namespace ring
