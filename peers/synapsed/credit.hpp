#pragma once

#include <algorithm>
#include <cstddef>

#include "peers/synapsed/wire.hpp"
#include "xseg/limits.hpp"

namespace synapsed {

// How much one class may have unanswered. A request is charged for its room, which bounds its own
// value and its reply's, and the reply gives the charge back. So a side can always afford to read
// all that the other sends, and neither ever waits for the other to read.
//
// Both sides keep this account, so its numbers are part of the wire's version.
class Credit {
 public:
  static constexpr size_t kBytes = size_t{4} << 20;
  static constexpr size_t kForHeaderAndKey = 320;
  static_assert(kForHeaderAndKey >= sizeof(wire::Request) + xseg::limits::kKeyBytes);
  static_assert(kBytes / kForHeaderAndKey <= UINT16_MAX, "each needs an id");

  // A request that is larger than all the credit goes alone.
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
