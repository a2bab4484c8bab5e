#pragma once

#include <chrono>
#include <functional>
#include <map>
#include <mutex>
#include <string>

namespace frontend {

// The settings that clients have changed with commands such as `verbosity`. A frontend that takes
// over inherits them. During a hand-over, clients may send changes to both processes, so each
// change has a time, and the latest change to each name wins. Any thread may call.
class RuntimeSettings {
 public:
  struct Change {
    bool operator==(const Change&) const = default;

    uint64_t value;
    int64_t time_ns;  // On the machine's steady clock.
  };
  using Changes = std::map<std::string, Change, std::less<>>;
  using Apply = std::function<void(std::string_view name, uint64_t value)>;

  // These names are part of the hand-over format.
  static constexpr std::string_view kVerbosity = "verbosity";
  static constexpr std::string_view kDetail = "detail";
  static constexpr std::string_view kSizes = "sizes";
  static constexpr std::string_view kCrawler = "crawler";
  // Followed by the name of a count: the value of that count at the last `stats reset`.
  static constexpr std::string_view kAtReset = "at reset: ";

  // `apply` puts each change into effect. It runs under the lock, so it must not call this class.
  explicit RuntimeSettings(Apply apply) : apply_(std::move(apply)) {}

  void set(std::string_view name, uint64_t value) {
    const std::lock_guard lock(mutex_);
    const std::chrono::nanoseconds now = std::chrono::steady_clock::now().time_since_epoch();
    record(name, {value, now.count()});
  }
  // Applies those of another process's changes that are newer than this one's.
  void merge(const Changes& changes) {
    const std::lock_guard lock(mutex_);
    for (const auto& [name, change] : changes) {
      const auto known = changes_.find(name);
      if (known == changes_.end() || known->second.time_ns < change.time_ns) record(name, change);
    }
  }
  Changes changes() const {
    const std::lock_guard lock(mutex_);
    return changes_;
  }

 private:
  void record(std::string_view name, Change change) {
    changes_[std::string(name)] = change;
    apply_(name, change.value);
  }

  Apply apply_;
  mutable std::mutex mutex_;
  Changes changes_;
};

}  // namespace frontend
