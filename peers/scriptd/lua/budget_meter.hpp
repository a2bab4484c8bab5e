#pragma once

#include <cstdint>

namespace scriptd {

// Measures one execution against its budget of instructions, and divides it into time slices.
//
// One instruction can be slow, such as a comparison of two long strings. So CPU time has a limit
// too, far above what the instructions normally take. A short execution reads no clock.
class BudgetMeter {
 public:
  static constexpr int kStride = 128;  // The instructions between two checks of the clock.

  explicit BudgetMeter(uint64_t instructions);

  // Call this when the execution resumes, so that the time of other work is not counted.
  void begin_slice() { checked_ns_ = cpu_checked_ns_ = 0; }
  // Counts instructions. Returns false if the budget of instructions or of CPU time is exceeded.
  [[nodiscard]] bool spend(uint64_t instructions);
  uint64_t left() const { return left_; }
  bool is_out_of_time() const { return cpu_left_ns_ < 0; }
  // Whether the time slice is over, so that other work should get the thread.
  bool is_slice_over() const { return slice_is_over_; }

 private:
  void check_clock();

  uint64_t left_;
  uint64_t since_check_ = 0;
  int64_t cpu_left_ns_;
  int64_t checked_ns_ = 0;
  int64_t cpu_checked_ns_ = 0;
  bool is_long_ = false;
  bool slice_is_over_ = false;
};

}  // namespace scriptd
