#include "peers/scriptd/lua/budget_meter.hpp"

#include <algorithm>
#include <ctime>

namespace scriptd {
namespace {

constexpr int64_t kSliceNs = 1'000'000;
constexpr int64_t kNsForAnInstruction = 100;
constexpr int64_t kLeastCpuNs = 1'000'000'000;

int64_t read_clock(clockid_t clock) {
  timespec time{};
  ::clock_gettime(clock, &time);
  return time.tv_sec * 1'000'000'000 + time.tv_nsec;
}

}  // namespace

BudgetMeter::BudgetMeter(uint64_t instructions)
    : left_(instructions),
      cpu_left_ns_(
          std::max(kLeastCpuNs, static_cast<int64_t>(instructions) * kNsForAnInstruction)) {}

bool BudgetMeter::spend(uint64_t instructions) {
  if (instructions > left_) return false;
  left_ -= instructions;
  since_check_ += instructions;
  if (since_check_ >= kStride) check_clock();
  return !is_out_of_time();
}

void BudgetMeter::check_clock() {
  since_check_ = 0;
  const int64_t now_ns = read_clock(CLOCK_MONOTONIC);
  const bool is_first = checked_ns_ == 0;
  if (!is_first && now_ns - checked_ns_ < kSliceNs) return;
  checked_ns_ = now_ns;
  slice_is_over_ = !is_first;
  is_long_ |= slice_is_over_;
  if (!is_long_) return;
  const int64_t cpu_ns = read_clock(CLOCK_THREAD_CPUTIME_ID);  // This clock needs a system call.
  if (cpu_checked_ns_ != 0) cpu_left_ns_ -= cpu_ns - cpu_checked_ns_;
  cpu_checked_ns_ = cpu_ns;
}

}  // namespace scriptd
