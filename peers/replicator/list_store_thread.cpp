#include "peers/replicator/list_store_thread.hpp"

#include "xseg/log.hpp"

namespace replicator {

void ListStoreThread::load() {
  submit([this, known = peer_.view().list]() -> Callback {
    const std::shared_ptr<const ring::List> list = store_.load();
    if (known && (!list || list->ring != known->ring || list->version < known->version)) {
      throw xseg::Error(
          "its store has lost this ring's latest list. Put that back from replicator.list in a "
          "node's segment, or stop every node.");
    }
    return [list](Node& node) { node.on_loaded(list); };
  });
}

void ListStoreThread::store(std::shared_ptr<const ring::List> list) {
  submit([this, list = std::move(list)]() -> Callback {
    try {
      const bool is_stored = store_.compare_and_swap(*list);
      if (is_stored) write_error_.clear();
      return [is_stored](Node& node) { node.on_stored(is_stored); };
    } catch (const xseg::Error& error) {
      write_error_ = error.what();
      throw;
    }
  });
}

void ListStoreThread::submit(Task task) {
  const std::lock_guard lock(mutex_);
  task_ = std::move(task);
  has_task_.notify_one();
}

void ListStoreThread::work(const std::stop_token& stop) {
  for (;;) {
    std::unique_lock lock(mutex_);
    has_task_.wait(lock, stop, [this] { return task_ != nullptr; });
    if (stop.stop_requested()) return;
    const Task task = std::exchange(task_, nullptr);
    lock.unlock();
    try {
      callback_ = task();
      error_.clear();
    } catch (const ring::NotStored& error) {
      callback_ = &Node::on_store_refused;
      error_ = error.what();
    } catch (const xseg::Error& error) {
      callback_ = &Node::on_store_failed;
      error_ = error.what();
    }
    has_result_.store(true, std::memory_order_release);
    peer_.loop->wake();
  }
}

void ListStoreThread::deliver() {
  constexpr std::chrono::seconds kWarningInterval{5};
  has_result_ = false;
  if (!error_.empty()) peer_.count(Counter("store_failures"));
  // A successful read does not show that writes work again. A warning that comes too soon is logged
  // after a later call, if it still applies.
  const std::string& error = error_.empty() ? write_error_ : error_;
  if (error != logged_error_ && (error.empty() || peer_.now() >= next_warning_)) {
    xseg::log(xseg::Level::kWarning, error.empty() ? "the ring's store works again"
                                                   : "the ring cannot change for now: " + error);
    if (!error.empty()) next_warning_ = peer_.now() + kWarningInterval;
    logged_error_ = error;
  }
  std::exchange(callback_, nullptr)(*peer_.node);
}

}  // namespace replicator
