#pragma once

#include <algorithm>
#include <cstddef>

namespace frontend {

// How much room to offer for a connection's next value: enough for those it has had of late.
// Too little costs a second trip. Too much uses up the connection's budget with few requests.
class RoomGuess {
 public:
  size_t bytes() const { return bytes_; }

  // A miss counts as size zero.
  void saw(size_t value_size) {
    if (value_size > bytes_ / 2) {
      bytes_ = std::clamp(value_size, bytes_, kMost);
      smaller_ = 0;
    } else if (++smaller_ == kPatience) {
      bytes_ /= 2;
      smaller_ = 0;
    }
  }

 private:
  static constexpr size_t kMost = size_t{128} << 10;  // Past this, a trip is cheap beside the copy.
  static constexpr unsigned kPatience = 64;

  size_t bytes_ = 2048;
  unsigned smaller_ = 0;
};

}  // namespace frontend
