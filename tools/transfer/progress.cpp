#include "tools/transfer/progress.hpp"

#include <utility>

#include <fmt/format.h>

#include "peers/common/bytes/escape.hpp"

namespace skerry::transfer {
namespace {

constexpr auto kBetweenDrawings = std::chrono::milliseconds(100);
constexpr auto kBetweenLogLines = std::chrono::seconds(5);
constexpr uint64_t kMaxLoggedFailures = 10;

double seconds_since(Clock::time_point time) {
  return std::chrono::duration<double>(Clock::now() - time).count();
}

// Ignores errors: a log that cannot be written is no reason to stop.
void print(const std::string& text) { std::fputs(text.c_str(), stderr); }

}  // namespace

void Progress::enter(Phase phase) {
  if (phase == phase_) return;
  phase_ = phase;
  next_show_ = phase_start_ = Clock::now();
  show();
}

void Progress::count(Outcome outcome, size_t value_bytes) {
  if (outcome == Outcome::kNotReached) return;
  ++reached_;
  ++outcomes_[static_cast<size_t>(outcome)];
  if (outcome == Outcome::kCopied) copied_bytes_ += value_bytes;
}

void Progress::log_failure(std::string_view key, std::string_view reason) {
  if (++logged_failures_ > kMaxLoggedFailures + 1) return;
  erase();
  const auto is_visible = [](unsigned char c) { return c > ' ' && c < 0x7f && c != '%'; };
  print(logged_failures_ > kMaxLoggedFailures
            ? fmt::format("{}: further failures are only counted\n", words_.command)
            : fmt::format("{}: {} was not {}: {}\n", words_.command,
                          bytes::percent_encoded(key, is_visible), words_.done, reason));
}

void Progress::show() {
  if (Clock::now() < next_show_) return;
  next_show_ = Clock::now() + (is_on_terminal_ ? kBetweenDrawings : kBetweenLogLines);
  print(is_on_terminal_ ? "\r" + line() + "\x1b[K"
                        : fmt::format("{}: {}\n", words_.command, line()));
  is_drawn_ = is_on_terminal_;
}

void Progress::erase() {
  if (std::exchange(is_drawn_, false)) print("\r\x1b[K");
}

void Progress::print_summary(std::FILE* stream, const std::string& more) {
  erase();
  std::fputs((summary() + more).c_str(), stream);
  std::fflush(stream);
}

std::string Progress::line() const {
  if (phase_ == Phase::kAwaitingFile) return "waiting for the other end of the pipe";
  if (phase_ == Phase::kConnecting) return "connecting";
  if (phase_ == Phase::kCrawlerBusy) return "waiting for the source's crawler, which is busy";
  if (phase_ == Phase::kListing) return fmt::format("listing keys, {} so far", listed_);
  if (phase_ == Phase::kStreaming) {
    return fmt::format("{}, {} items so far{}", words_.doing, reached_,
                       share_read_ ? fmt::format(" ({:.0f}%)", 100 * *share_read_) : "");
  }
  std::string text = fmt::format("{}, {} of {} keys ({}%)", words_.doing, reached_, listed_,
                                 listed_ == 0 ? 100 : 100 * reached_ / listed_);
  if (reached_ == 0) return text;
  const double rate = static_cast<double>(reached_) / seconds_since(phase_start_);
  return fmt::format("{}, {:.0f}/s, {:.0f} s left", text, rate,
                     static_cast<double>(listed_ - reached_) / rate);
}

std::string Progress::summary() const {
  std::string text = fmt::format(
      "{} {} of {} items ({:.1f} MiB) in {:.1f} s\n", words_.done, (*this)[Outcome::kCopied],
      listed_, static_cast<double>(copied_bytes_) / (1 << 20), seconds_since(start_));
  const auto add = [&](uint64_t count, std::string_view what) {
    if (count != 0) text += fmt::format("  {} {}\n", count, what);
  };
  add((*this)[Outcome::kKeptChanging], "kept changing, and left out");
  add((*this)[Outcome::kPresent], "already at the target, which keeps its own");
  add((*this)[Outcome::kGone], "gone: expired, evicted or deleted meanwhile");
  add((*this)[Outcome::kExpired], "expired since the dump");
  add((*this)[Outcome::kStale], "stale or being computed, and left out");
  add((*this)[Outcome::kFailed], "failed");
  add((*this)[Outcome::kUnconfirmed], "sent, but not confirmed");
  add(listed_ - reached_, "not reached");
  return text;
}

}  // namespace skerry::transfer
