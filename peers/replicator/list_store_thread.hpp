#pragma once

#include <condition_variable>
#include <thread>

#include "peers/common/ring_store/list_store.hpp"
#include "peers/replicator/peer_context.hpp"

namespace replicator {

// Makes the blocking calls to the list store on a second thread, one at a time, and logs their
// failures. Only the loop's thread may call its methods. The destructor waits for a call that is
// under way.
class ListStoreThread {
 public:
  ListStoreThread(PeerContext& peer, ring::ListStore& store) : peer_(peer), store_(store) {}

  // Implements Host::load_list.
  void load();
  // Implements Host::store_list.
  void store(std::shared_ptr<const ring::List> list);
  // Gives the Node the result of the call, if the call has ended.
  void on_turn() {
    if (has_result_.load(std::memory_order_acquire)) deliver();
  }

 private:
  using Callback = std::function<void(Node&)>;  // Runs on the loop's thread.
  using Task = std::function<Callback()>;       // Runs on the second thread.

  void submit(Task task);
  void work(const std::stop_token& stop);
  void deliver();

  PeerContext& peer_;
  ring::ListStore& store_;
  std::mutex mutex_;  // Guards `task_`.
  std::condition_variable_any has_task_;
  Task task_;
  // The second thread writes the callback and the errors, and then sets `has_result_`.
  Callback callback_;
  std::string error_;        // Of the last call. Empty if that succeeded.
  std::string write_error_;  // Of the last write that failed, until a list is stored.
  std::atomic<bool> has_result_{false};
  std::string logged_error_;
  Time next_warning_{};
  std::jthread thread_{[this](const std::stop_token& stop) { work(stop); }};
};

}  // namespace replicator
