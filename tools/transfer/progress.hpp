#pragma once

#include <unistd.h>

#include <array>
#include <chrono>
#include <cstdint>
#include <cstdio>
#include <optional>
#include <string>
#include <string_view>

namespace skerry::transfer {

using Clock = std::chrono::steady_clock;

// What happened to a key that was listed, or read from a dump.
enum class Outcome : uint8_t {
  kNotReached,
  kUnconfirmed,  // The target may have a copy that was neither confirmed nor deleted.
  kCopied,
  kKeptChanging,  // It changed on the source after each of several copies, so it was left out.
  kPresent,       // The target already has the key.
  kGone,
  kExpired,  // Since it was dumped.
  kStale,
  kFailed,
};

// Counts the work, and shows it on standard error: on a terminal as one line that is redrawn, and
// otherwise as a line every few seconds.
class Progress {
 public:
  // While streaming, keys are copied as they come, so their number is not known.
  enum class Phase : uint8_t {
    kAwaitingFile,
    kConnecting,
    kCrawlerBusy,
    kListing,
    kCopying,
    kStreaming
  };
  // The command's own words, such as "skerry import", "copying" and "copied".
  struct Words {
    std::string_view command;
    std::string_view doing;
    std::string_view done;
  };

  explicit Progress(Words words) : words_(words) {}
  ~Progress() { erase(); }

  void enter(Phase phase);
  void count_listed() { ++listed_; }
  // Says how much of a stream has been read, from 0 to 1, if that is known.
  void set_share_read(std::optional<double> share) { share_read_ = share; }
  void count(Outcome outcome, size_t value_bytes);
  // Logs why a key was not copied. Only the first ten failures are logged.
  void log_failure(std::string_view key, std::string_view reason);
  // Shows the progress if that is due. Call it often.
  void show();

  bool has_begun_copying() const { return phase_ >= Phase::kCopying; }
  uint64_t operator[](Outcome outcome) const { return outcomes_[static_cast<size_t>(outcome)]; }
  // Prints the final report, which accounts for every key that was listed, and then `more`.
  void print_summary(std::FILE* stream, const std::string& more);

 private:
  // Clears the terminal's line, for other output.
  void erase();
  std::string line() const;
  std::string summary() const;

  Words words_;
  bool is_on_terminal_ = ::isatty(STDERR_FILENO) == 1;
  bool is_drawn_ = false;
  Phase phase_ = Phase::kConnecting;
  Clock::time_point start_ = Clock::now();
  Clock::time_point phase_start_ = start_;
  Clock::time_point next_show_ = start_ + std::chrono::seconds(1);
  std::optional<double> share_read_;
  uint64_t listed_ = 0;
  uint64_t reached_ = 0;
  uint64_t copied_bytes_ = 0;
  uint64_t logged_failures_ = 0;
  std::array<uint64_t, static_cast<size_t>(Outcome::kFailed) + 1> outcomes_{};
};

}  // namespace skerry::transfer
