#pragma once

#include <condition_variable>
#include <deque>
#include <mutex>
#include <thread>
#include <vector>

namespace filed {

// Runs blocking calls for filed's event loops. It starts threads as they are needed. Any thread may
// call.
class ThreadPool {
 public:
  class Task {
   public:
    virtual void run() = 0;

   protected:
    ~Task() = default;
  };

  ThreadPool() { add_thread(); }

  // Queues a task, which the caller must keep alive until it has run.
  void post(Task& task) {
    std::unique_lock lock(mutex_);
    tasks_.push_back(&task);
    try {
      if (tasks_.size() > idle_ && threads_.size() < kMaxThreads) add_thread();
    } catch (const std::system_error&) {
      // The process cannot start another thread, so the task waits for an existing one.
    }
    lock.unlock();
    has_tasks_.notify_one();
  }

 private:
  static constexpr size_t kMaxThreads = 32;

  void add_thread() {
    threads_.emplace_back([this](const std::stop_token& stop) {
      while (Task* const task = next_task(stop)) task->run();
    });
  }

  // Waits for a task. Returns null once the pool is being destroyed.
  Task* next_task(const std::stop_token& stop) {
    std::unique_lock lock(mutex_);
    ++idle_;
    if (!has_tasks_.wait(lock, stop, [this] { return !tasks_.empty(); })) return nullptr;
    --idle_;
    Task* const task = tasks_.front();
    tasks_.pop_front();
    return task;
  }

  std::mutex mutex_;
  std::condition_variable_any has_tasks_;
  std::deque<Task*> tasks_;
  size_t idle_ = 0;
  std::vector<std::jthread> threads_;
};

}  // namespace filed
