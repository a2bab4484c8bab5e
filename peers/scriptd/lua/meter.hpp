#pragma once

#include <cstdint>

namespace scriptd {

// Measures one run of a script against its budget of instructions.
//
// One instruction can be slow, such as to compare two long texts. So CPU time has a bound too, far
// above what the instructions take otherwise. A short run reads no clock.
class Meter {
 public:
  static constexpr int kStride = 128;  // Instructions between two looks.

  explicit Meter(uint64_t instructions);

  // The run goes on, after others have had the thread.
  void begin_slice() { looked_ns_ = cpu_looked_ns_ = 0; }
  // False if it has run over.
  [[nodiscard]] bool spend(uint64_t instructions);
  uint64_t left() const { return left_; }
  bool is_out_of_time() const { return cpu_left_ns_ < 0; }
  // Whether others should have the thread for a while.
  bool has_had_its_slice() const { return slice_is_over_; }

 private:
  void look_at_clock();

  uint64_t left_;
  uint64_t since_look_ = 0;
  int64_t cpu_left_ns_;
  int64_t looked_ns_ = 0;
  int64_t cpu_looked_ns_ = 0;
  bool is_long_ = false;
  bool slice_is_over_ = false;
};

}  // namespace scriptd
