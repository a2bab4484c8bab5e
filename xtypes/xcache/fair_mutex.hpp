#pragma once

#include <mutex>

namespace xtypes {

// A mutex that a thread cannot take again at once while another waits for it.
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

}  // namespace xtypes
