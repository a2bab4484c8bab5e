#pragma once

#include <functional>
#include <string>

namespace ring {

// Has the node at a port of a segment leave its ring, and waits a bounded time for that. False if
// it could not, which it logs. `pause` is called between its questions.
bool take_leave(const std::string& segment, const std::string& port,
                const std::function<void()>& pause);

}  // namespace ring
