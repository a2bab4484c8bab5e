#pragma once

#include <functional>
#include <map>
#include <mutex>
#include <string>

namespace frontend {

// What clients have changed by commands, as opposed to flags. A successor inherits it. During a
// hand-over either process may be told to change something, so for each name the latest change
// holds. Any thread may call.
class Adjustments {
 public:
  struct Change {
    bool operator==(const Change&) const = default;

    uint64_t value;
    int64_t when;  // By the machine's steady clock.
  };
  using Changes = std::map<std::string, Change, std::less<>>;
  using Apply = std::function<void(std::string_view name, uint64_t value)>;

  // These names are part of the hand-over's format.
  static constexpr std::string_view kVerbosity = "verbosity";
  static constexpr std::string_view kDetail = "detail";
  static constexpr std::string_view kSizes = "sizes";
  static constexpr std::string_view kCrawler = "crawler";
  // Before the name of a count: where it stood at the last `stats reset`.
  static constexpr std::string_view kAtReset = "at reset: ";

  // `apply` puts each change into effect. It must not call back.
  explicit Adjustments(Apply apply) : apply_(std::move(apply)) {}

  void set(std::string_view name, uint64_t value);
  void merge(const Changes& changes);
  Changes changes() const;
  // Rises with each change.
  uint64_t edition() const;

 private:
  void take(std::string_view name, Change change);

  Apply apply_;
  mutable std::mutex mutex_;
  Changes changes_;
  uint64_t edition_ = 0;
};

}  // namespace frontend
