#include "peers/filed/workers.hpp"

namespace filed {

Workers::Workers() { add_thread(); }

void Workers::post(Task& task) {
  std::unique_lock lock(mutex_);
  tasks_.push_back(&task);
  try {
    if (tasks_.size() > idle_ && threads_.size() < kMostThreads) add_thread();
  } catch (const std::system_error&) {
    // The process may have no more. Those that it has will do.
  }
  lock.unlock();
  has_tasks_.notify_one();
}

void Workers::add_thread() {
  threads_.emplace_back([this](const std::stop_token& stop) { work(stop); });
}

void Workers::work(const std::stop_token& stop) {
  std::unique_lock lock(mutex_);
  for (;;) {
    ++idle_;
    if (!has_tasks_.wait(lock, stop, [this] { return !tasks_.empty(); })) return;
    --idle_;
    Task& task = *tasks_.front();
    tasks_.pop_front();
    lock.unlock();
    task.run();
    lock.lock();
  }
}

}  // namespace filed
