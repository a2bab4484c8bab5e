#include "tools/bench/progress.hpp"

#include <unistd.h>

#include <algorithm>
#include <cstdio>

#include <fmt/format.h>

namespace bench {
namespace {

constexpr size_t kBarWidth = 30;
constexpr const char* kEraseLine = "\r\x1b[K";

}  // namespace

ProgressBar::ProgressBar(std::string_view label)
    : label_(label), is_on_terminal_(::isatty(STDERR_FILENO) == 1) {}

ProgressBar::~ProgressBar() {
  if (is_on_terminal_) std::fputs(kEraseLine, stderr);
}

void ProgressBar::show(double share, double ops_per_s) const {
  if (!is_on_terminal_) return;
  share = std::clamp(share, 0.0, 1.0);
  const std::string bar(static_cast<size_t>(share * kBarWidth), '#');
  const std::string line =
      fmt::format("{}{} [{:<{}}] {:3.0f}%  {}/s", kEraseLine, label_, bar, kBarWidth, 100 * share,
                  fmt::group_digits(static_cast<uint64_t>(ops_per_s)));
  std::fputs(line.c_str(), stderr);
}

}  // namespace bench
