#pragma once

#include <string_view>

namespace bench {

// A line on standard error, if that is a terminal. It is erased at the end.
class ProgressBar {
 public:
  explicit ProgressBar(std::string_view label);
  ProgressBar(const ProgressBar&) = delete;
  ProgressBar& operator=(const ProgressBar&) = delete;
  ~ProgressBar();

  // `share` is from 0 to 1.
  void show(double share, double ops_per_s) const;

 private:
  std::string_view label_;
  bool is_on_terminal_;
};

}  // namespace bench
