#pragma once

#include <map>
#include <mutex>
#include <string>
#include <utility>

#include "peers/filed/failure.hpp"

namespace filed {

// Reports each failed sync or forced write to the next flush of that object, which is what a cache
// sends, and to the next flush of all, which is what a client sends. That does not depend on
// knowing which bytes were lost: see UnsyncedWrites for those. Any thread may call.
class SyncFailures {
 public:
  void note(std::string_view object, Status status) {
    const std::lock_guard lock(mutex_);
    of_any_ = of_object_[std::string(object)] = status;
  }

  // Each gives kOk if there is nothing to tell.
  Status tell_flush_of(std::string_view object) {
    const std::lock_guard lock(mutex_);
    const auto entry = of_object_.find(object);
    return entry == of_object_.end() ? Status::kOk : of_object_.extract(entry).mapped();
  }
  Status tell_flush_of_all() {
    const std::lock_guard lock(mutex_);
    return std::exchange(of_any_, Status::kOk);
  }

 private:
  std::mutex mutex_;
  std::map<std::string, Status, std::less<>> of_object_;
  Status of_any_ = Status::kOk;
};

}  // namespace filed
