#include "peers/scriptd/lua/meter.hpp"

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

Meter::Meter(uint64_t instructions)
    : left_(instructions),
      cpu_left_ns_(
          std::max(kLeastCpuNs, static_cast<int64_t>(instructions) * kNsForAnInstruction)) {}

bool Meter::spend(uint64_t instructions) {
  if (instructions > left_) return false;
  left_ -= instructions;
  since_look_ += instructions;
  if (since_look_ >= kStride) look_at_clock();
  return !is_out_of_time();
}

void Meter::look_at_clock() {
  since_look_ = 0;
  const int64_t now_ns = read_clock(CLOCK_MONOTONIC);
  const bool is_first = looked_ns_ == 0;
  if (!is_first && now_ns - looked_ns_ < kSliceNs) return;
  looked_ns_ = now_ns;
  slice_is_over_ = !is_first;
  is_long_ |= slice_is_over_;
  if (!is_long_) return;
  const int64_t cpu_ns = read_clock(CLOCK_THREAD_CPUTIME_ID);  // This one is a system call.
  if (cpu_looked_ns_ != 0) cpu_left_ns_ -= cpu_ns - cpu_looked_ns_;
  cpu_looked_ns_ = cpu_ns;
}

}  // namespace scriptd
