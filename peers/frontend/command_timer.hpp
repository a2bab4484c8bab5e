#pragma once

#include <array>
#include <utility>

#include "peers/common/latency/histograms.hpp"
#include "xseg/ops.hpp"

namespace frontend {

// The histogram that each op's commands count in, by the op's number.
inline constexpr auto kKindsOfOps = [] {
  using latency::Kind;
  using xseg::Op;
  std::array<Kind, xseg::kOps.size()> kinds{};
  for (size_t number = 0; number < kinds.size(); ++number) {
    const auto op = static_cast<Op>(number);
    kinds[number] = op == Op::kGet                                 ? Kind::kGet
                    : stores_value(op)                             ? Kind::kStore
                    : op == Op::kDelete                            ? Kind::kDelete
                    : op == Op::kIncrement || op == Op::kDecrement ? Kind::kArithmetic
                    : op == Op::kTouch || op == Op::kGetAndTouch   ? Kind::kTouch
                                                                   : Kind::kOther;
  }
  return kinds;
}();

// Counts one connection's answered commands by batch, so that no command needs a reading of the
// clock for itself. Times are microseconds on the segment's clock, modulo 2^32.
class CommandTimer {
 public:
  using Counts = std::array<uint32_t, latency::kKinds>;

  class Sink {
   public:
    // Takes some commands that arrived together, and that have just been answered.
    virtual void record(const Counts& commands, uint32_t arrival_us) = 0;

   protected:
    ~Sink() = default;
  };

  static uint32_t time_of(int64_t ns) { return static_cast<uint32_t>(ns / 1000); }

  // The sink must outlive the timer. Without one, the counts are dropped.
  void attach(Sink& sink) { sink_ = &sink; }

  // Call it after each read. A connection reads only once all the whole commands in its input have
  // started, so a command arrived with the last read before its start.
  void note_read(int64_t now_ns) { last_read_us_ = time_of(now_ns); }
  uint32_t last_read_us() const { return last_read_us_; }

  // Counts a command that has been answered.
  void add(latency::Kind kind, uint32_t arrival_us) {
    if (arrival_us != arrival_us_) [[unlikely]] {
      flush();
      arrival_us_ = arrival_us;
    }
    ++counts_[static_cast<size_t>(kind)];
  }
  // The same, for one that was answered as soon as it started.
  void add(latency::Kind kind) { add(kind, last_read_us_); }

  // Passes the commands that were added to the sink. Call it before their replies are sent.
  void flush() {
    uint32_t any = 0;
    for (const uint32_t count : counts_) any |= count;
    if (any != 0 && sink_ != nullptr) sink_->record(std::exchange(counts_, {}), arrival_us_);
  }

 private:
  Counts counts_{};
  uint32_t arrival_us_ = 0;  // Of the commands in `counts_`.
  uint32_t last_read_us_ = 0;
  Sink* sink_ = nullptr;
};

}  // namespace frontend
