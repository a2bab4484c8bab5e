#pragma once

#include <unistd.h>

#include <array>
#include <chrono>
#include <cstdint>
#include <string>
#include <string_view>

namespace skerry::importer {

using Clock = std::chrono::steady_clock;

// What happened to a key that was listed.
enum class Outcome : uint8_t {
  kNotReached,
  kUnconfirmed,  // The target may have a copy that was neither confirmed nor deleted.
  kCopied,
  kKeptChanging,  // It changed on the source after each of several copies, so it was left out.
  kPresent,       // The target already has the key.
  kGone,
  kStale,
  kFailed,
};

// Counts the work, and shows it on standard error: on a terminal as one line that is redrawn, and
// otherwise as a line every few seconds.
class Progress {
 public:
  enum class Phase : uint8_t { kConnecting, kCrawlerBusy, kListing, kCopying };

  ~Progress() { erase(); }

  void enter(Phase phase);
  void count_listed() { ++listed_; }
  void count(Outcome outcome, size_t value_bytes);
  // Logs why a key was not copied. Only the first ten failures are logged.
  void log_failure(std::string_view key, std::string_view reason);
  // Shows the progress if that is due. Call it often.
  void show();
  // Clears the terminal's line, for other output.
  void erase();

  bool has_begun_copying() const { return phase_ == Phase::kCopying; }
  uint64_t operator[](Outcome outcome) const { return outcomes_[static_cast<size_t>(outcome)]; }
  // The final report, which accounts for every key that was listed.
  std::string summary() const;

 private:
  std::string line() const;

  bool is_on_terminal_ = ::isatty(STDERR_FILENO) == 1;
  bool is_drawn_ = false;
  Phase phase_ = Phase::kConnecting;
  Clock::time_point start_ = Clock::now();
  Clock::time_point phase_start_ = start_;
  Clock::time_point next_show_ = start_ + std::chrono::seconds(1);
  uint64_t listed_ = 0;
  uint64_t reached_ = 0;
  uint64_t copied_bytes_ = 0;
  uint64_t logged_failures_ = 0;
  std::array<uint64_t, static_cast<size_t>(Outcome::kFailed) + 1> outcomes_{};
};

}  // namespace skerry::importer
