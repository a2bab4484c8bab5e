#pragma once

#include <cstdint>

namespace frontend {

// Finds a client that has stopped in the middle of sending a command or of reading replies.
class StallDetector {
 public:
  static constexpr int64_t kLeastBytes = 4096;
  static constexpr unsigned kSecondsToSend = 2;
  // TCP shows a reader's progress only when its window opens again, which it does in large steps.
  static constexpr unsigned kSecondsToRead = 5;

  // Call this once a second while the connection waits for its client, with the count of the bytes
  // that the client has sent and received. Returns true once fewer than kLeastBytes have moved in
  // `seconds`. It counts the calls, so a pause of the server itself is not held against the client.
  bool has_stalled(int64_t moved_bytes, unsigned seconds) {
    if (checks_ == 0 || moved_bytes - moved_bytes_ >= kLeastBytes) {
      moved_bytes_ = moved_bytes;
      checks_ = 0;
    }
    return ++checks_ > seconds;
  }
  void reset() { checks_ = 0; }

 private:
  int64_t moved_bytes_ = 0;
  unsigned checks_ = 0;
};

}  // namespace frontend
