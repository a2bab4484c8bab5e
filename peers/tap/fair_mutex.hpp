#pragma once

#include <mutex>

namespace tap {

// A mutex that a waiting thread gets before the thread that released it can take it again.
class alignas(64) FairMutex {
 public:
  void lock() {
    const std::lock_guard next_in_line(turnstile_);
    mutex_.lock();
  }
  void unlock() { mutex_.unlock(); }

 private:
  std::mutex turnstile_;
  std::mutex mutex_;
};

}  // namespace tap
