#pragma once

#include <condition_variable>
#include <deque>
#include <mutex>
#include <thread>
#include <vector>

namespace filed {

// Threads that make the calls which block. They start as they are needed. Any thread may call.
class Workers {
 public:
  class Task {
   public:
    virtual void run() = 0;

   protected:
    ~Task() = default;
  };

  Workers();

  // The task must live until it has run.
  void post(Task& task);

 private:
  static constexpr size_t kMostThreads = 32;

  void add_thread();
  void work(const std::stop_token& stop);

  std::mutex mutex_;
  std::condition_variable_any has_tasks_;
  std::deque<Task*> tasks_;
  size_t idle_ = 0;
  std::vector<std::jthread> threads_;
};

}  // namespace filed
