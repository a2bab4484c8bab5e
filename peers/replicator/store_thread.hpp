#pragma once

#include <condition_variable>
#include <thread>

#include "peers/common/ring_store/store.hpp"
#include "peers/replicator/workshop.hpp"

namespace replicator {

// Goes to the store of the list, on a thread of its own, with one question at a time. See Host.
class StoreThread {
 public:
  StoreThread(Workshop& shop, ring::Store& store);
  StoreThread(const StoreThread&) = delete;
  StoreThread& operator=(const StoreThread&) = delete;
  ~StoreThread();

  void load();
  void swap(std::shared_ptr<const ring::List> list);
  // Gives the node the answer, if that has come.
  void on_turn() {
    if (has_answer_.load(std::memory_order_acquire)) deliver();
  }

 private:
  using Answer = std::function<void(Node&)>;
  using Question = std::function<Answer()>;

  void ask(Question question);
  void work();
  void deliver();
  void log_changes();

  Workshop& shop_;
  ring::Store& store_;
  std::mutex mutex_;
  std::condition_variable has_work_;
  Question question_;
  bool is_ending_ = false;
  // The thread writes these three, and then sets the flag.
  Answer answer_;
  std::string problem_;        // Of the last question.
  std::string write_problem_;  // Of the last write that failed, until a list is stored.
  std::atomic<bool> has_answer_{false};
  std::string logged_problem_;
  Time next_warning_{};
  std::thread thread_;
};

}  // namespace replicator
