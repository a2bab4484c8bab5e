#include "peers/scriptd/step_thread.hpp"

namespace scriptd {

constexpr int64_t kSlowStepNs = 500'000;

StepThread::StepThread(xseg::Loop& loop, const std::function<void()>& place_thread)
    : loop_(loop), thread_([this, place_thread](const std::stop_token& stop) {
        place_thread();
        run(stop);
      }) {}

void StepThread::post(Step& step) {
  ++posted_;
  {
    const std::lock_guard lock(mutex_);
    waiting_.push_back(&step);
  }
  has_work_.notify_one();
}

std::vector<Step*> StepThread::take_finished() {
  const std::lock_guard lock(mutex_);
  posted_ -= finished_.size();
  return std::exchange(finished_, {});
}

void StepThread::run(const std::stop_token& stop) {
  const xseg::Segment& segment = loop_.binding().segment();
  for (;;) {
    std::unique_lock lock(mutex_);
    has_work_.wait(lock, stop, [this] { return !waiting_.empty(); });
    if (stop.stop_requested()) return;
    Step& step = *waiting_.front();
    waiting_.pop_front();
    lock.unlock();

    const int64_t start_ns = segment.now_ns();
    step.work(start_ns);
    step.was_slow = segment.now_ns() - start_ns >= kSlowStepNs;

    lock.lock();
    finished_.push_back(&step);
    lock.unlock();
    loop_.wake();
  }
}

}  // namespace scriptd
