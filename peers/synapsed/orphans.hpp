#pragma once

#include <atomic>
#include <mutex>
#include <set>
#include <string>

#include "xseg/command.hpp"

namespace synapsed {

// The requests that are still in flight though their connection has closed, by sender and class. It
// is thread-safe, because the sender's next connection may be on another thread.
class Orphans {
 public:
  void add(const std::string& sender, xseg::Traffic traffic) {
    const std::lock_guard lock(mutex_);
    requests_.emplace(sender, traffic);
    is_empty_ = false;
  }
  void remove(const std::string& sender, xseg::Traffic traffic) {
    const std::lock_guard lock(mutex_);
    requests_.erase(requests_.find({sender, traffic}));
    is_empty_ = requests_.empty();
  }
  bool has_any(const std::string& sender, xseg::Traffic traffic) const {
    if (is_empty_) return false;
    const std::lock_guard lock(mutex_);
    return requests_.contains({sender, traffic});
  }

 private:
  mutable std::mutex mutex_;
  std::multiset<std::pair<std::string, xseg::Traffic>> requests_;
  std::atomic<bool> is_empty_{true};
};

}  // namespace synapsed
