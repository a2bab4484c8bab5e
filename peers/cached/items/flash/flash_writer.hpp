#pragma once

#include "peers/cached/items/flash/flash_reclaimer.hpp"
#include "peers/cached/items/flash/flash_sweeper.hpp"

namespace cached {

// Sends the write buffer to filed, in the background of one thread. It also finds out when a
// stalled disk answers again, and drives the FlashReclaimer and the FlashSweeper.
class FlashWriter {
 public:
  // Returns whether so much is buffered that a write should start. Any thread may call this.
  static bool is_due(const FlashLog& log) { return log.unwritten_bytes() >= kLeastWriteBytes; }

  // `on_progress` is called when stores that wait may be able to go on.
  FlashWriter(FlashTier& tier, xseg::Loop& loop, FlashReader& reader,
              const std::function<void()>& on_progress)
      : tier_(tier),
        log_(tier.log()),
        loop_(loop),
        on_progress_(on_progress),
        reclaimer_(tier, loop, reader, on_progress),
        sweeper_(tier, loop, reader) {}

  void on_turn() {
    if (is_due(log_)) start();
  }
  // Writes whatever is buffered. Call it once a second.
  void flush();
  // The same, for a run that is ending.
  void stop() {
    sweeper_.stop();
    flush();
  }

 private:
  // Under an eighth of any buffer, so that a write starts before a store has to wait.
  static constexpr size_t kLeastWriteBytes = size_t{256} << 10;

  void start() {
    if (!std::exchange(is_running_, true)) loop_.spawn(run());
  }
  xseg::Xjob<> run();
  xseg::Xjob<xseg::Status> write(FlashLog::Extent extent);
  xseg::Xjob<xseg::Status> probe();
  xseg::Xjob<> pause(std::chrono::milliseconds time);

  FlashTier& tier_;
  FlashLog& log_;
  xseg::Loop& loop_;
  std::function<void()> on_progress_;
  FlashReclaimer reclaimer_;
  FlashSweeper sweeper_;
  bool is_running_ = false;
};

}  // namespace cached
