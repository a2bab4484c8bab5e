#pragma once

#include <algorithm>
#include <cstddef>

#include "peers/synapsed/wire.hpp"
#include "xseg/limits.hpp"

namespace synapsed {

// Flow control for one class of one connection: a limit on the bytes of unanswered requests. A
// request is charged for its room, which bounds both its own value and its reply's, and the reply
// releases the charge. So each side can always buffer all that the other sends, and neither ever
// waits for the other to read.
//
// Both sides keep this account, so changing its numbers changes the wire's version.
class Credit {
 public:
  static constexpr size_t kBytes = size_t{4} << 20;
  static constexpr size_t kForHeaderAndKey = 320;
  static_assert(kForHeaderAndKey >= sizeof(wire::Request) + xseg::limits::kKeyBytes);
  static_assert(kBytes / kForHeaderAndKey <= UINT16_MAX, "each needs an id");

  // A request that is larger than the whole credit is allowed when nothing else is in flight.
  bool allows(size_t room) const { return used_ == 0 || used_ + room + kForHeaderAndKey <= kBytes; }
  void take(size_t room) { used_ += room + kForHeaderAndKey; }
  void release(size_t room) { used_ -= room + kForHeaderAndKey; }
  static constexpr size_t most_used(size_t largest_value) {
    return std::max(kBytes, largest_value + kForHeaderAndKey);
  }

 private:
  size_t used_ = 0;
};

}  // namespace synapsed
