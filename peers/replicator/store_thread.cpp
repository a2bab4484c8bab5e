#include "peers/replicator/store_thread.hpp"

#include "xseg/log.hpp"

namespace replicator {

StoreThread::StoreThread(Workshop& shop, ring::Store& store)
    : shop_(shop), store_(store), thread_([this] { work(); }) {}

StoreThread::~StoreThread() {
  {
    const std::lock_guard lock(mutex_);
    is_ending_ = true;
  }
  has_work_.notify_one();
  thread_.join();
}

void StoreThread::load() {
  ask([this, known = shop_.view().list]() -> Answer {
    const std::shared_ptr<const ring::List> list = store_.load();
    if (known && (!list || list->ring != known->ring || list->version < known->version)) {
      throw xseg::Error(
          "its store has lost this ring's latest list. Put that back from replicator.list in a "
          "node's segment, or stop every node.");
    }
    return [list](Node& node) { node.on_loaded(list); };
  });
}

void StoreThread::swap(std::shared_ptr<const ring::List> list) {
  ask([this, list = std::move(list)]() -> Answer {
    return [is_stored = store_.compare_and_swap(*list)](Node& node) { node.on_swapped(is_stored); };
  });
}

void StoreThread::ask(Question question) {
  {
    const std::lock_guard lock(mutex_);
    question_ = std::move(question);
  }
  has_work_.notify_one();
}

void StoreThread::work() {
  for (;;) {
    std::unique_lock lock(mutex_);
    has_work_.wait(lock, [this] { return question_ || is_ending_; });
    if (is_ending_) return;
    const Question question = std::exchange(question_, nullptr);
    lock.unlock();
    try {
      answer_ = question();
      problem_.clear();
    } catch (const xseg::Error& error) {
      answer_ = [](Node& node) { node.on_store_failed(); };
      problem_ = error.what();
    }
    has_answer_.store(true, std::memory_order_release);
    shop_.loop.wake();
  }
}

void StoreThread::deliver() {
  has_answer_ = false;
  if (!problem_.empty()) shop_.count(Counter::kStoreFailures);
  if (std::exchange(logged_problem_, problem_) != problem_) {
    xseg::log(xseg::Level::kWarning, problem_.empty()
                                         ? "the ring's store answers again"
                                         : "the ring cannot change for now: " + problem_);
  }
  std::exchange(answer_, nullptr)(*shop_.node);
}

}  // namespace replicator
