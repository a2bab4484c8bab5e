#pragma once

// A progress bar on standard error. Nothing is drawn unless that is a terminal.

#include <unistd.h>

#include <algorithm>

#include <fmt/format.h>

namespace bench {

// Replaces the bar's line with `text`. An empty text erases the bar.
inline void set_progress_line(const std::string& text) {
  if (::isatty(STDERR_FILENO) == 1) std::fputs(("\r\x1b[K" + text).c_str(), stderr);
}

// `share` is the finished part of the work, from 0 to 1.
inline void show_progress(std::string_view label, double share, double ops_per_s) {
  constexpr size_t kWidth = 30;
  share = std::clamp(share, 0.0, 1.0);
  const std::string bar(static_cast<size_t>(share * kWidth), '#');
  set_progress_line(fmt::format("{} [{:<{}}] {:3.0f}%  {}/s", label, bar, kWidth, 100 * share,
                                fmt::group_digits(static_cast<uint64_t>(ops_per_s))));
}

}  // namespace bench
