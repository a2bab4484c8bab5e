#pragma once

#include <chrono>
#include <cstdint>

namespace frontend {

// The stages through which a replaced frontend shuts down. They advance with time, and also with
// each further take-over of the port, so that a burst of restarts cannot fill the segment with old
// processes.
class Retirement {
 public:
  enum class Stage : uint8_t {
    kServing,  // Connections that cannot be handed over are served as usual.
    kClosing,  // Each such connection is closed once the commands read from it are answered.
    kOverdue,  // The frontend no longer waits for any client to send or read.
  };

  Retirement(int64_t now_ns, std::chrono::nanoseconds timeout)
      : closing_ns_(now_ns + timeout.count() / 2), overdue_ns_(now_ns + timeout.count()) {}

  // `successors` is how many runs have taken the port since this one had it.
  Stage stage(int64_t now_ns, uint32_t successors) const {
    if (now_ns >= overdue_ns_ || successors >= kSuccessorsToBeOverdue) return Stage::kOverdue;
    if (now_ns >= closing_ns_ || successors >= kSuccessorsToClose) return Stage::kClosing;
    return Stage::kServing;
  }
  // The time at which a stage ends, if there is no further take-over.
  int64_t end_ns(Stage stage) const {
    if (stage == Stage::kOverdue) return INT64_MAX;
    return stage == Stage::kServing ? closing_ns_ : overdue_ns_;
  }

 private:
  static constexpr uint32_t kSuccessorsToClose = 2;
  static constexpr uint32_t kSuccessorsToBeOverdue = 4;

  int64_t closing_ns_;
  int64_t overdue_ns_;
};

}  // namespace frontend
