#include "peers/replicator/store_thread.hpp"

#include "xseg/log.hpp"

namespace replicator {
namespace {

constexpr std::chrono::seconds kTimeBetweenWarnings{5};

}  // namespace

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
    try {
      const bool is_stored = store_.compare_and_swap(*list);
      if (is_stored) write_problem_.clear();
      return [is_stored](Node& node) { node.on_swapped(is_stored); };
    } catch (const xseg::Error& error) {
      write_problem_ = error.what();
      throw;
    }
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
    } catch (const ring::NotStored& error) {
      answer_ = [](Node& node) { node.on_swap_refused(); };
      problem_ = error.what();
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
  if (!problem_.empty()) shop_.count(Counter("store_failures"));
  log_changes();
  std::exchange(answer_, nullptr)(*shop_.node);
}

// A read that succeeds does not show that writes work again. A warning that is held back is logged
// after a later question, if it still applies.
void StoreThread::log_changes() {
  const std::string& problem = problem_.empty() ? write_problem_ : problem_;
  if (problem == logged_problem_) return;
  if (problem.empty()) {
    xseg::log(xseg::Level::kWarning, "the ring's store works again");
  } else {
    if (shop_.now() < next_warning_) return;
    next_warning_ = shop_.now() + kTimeBetweenWarnings;
    xseg::log(xseg::Level::kWarning, "the ring cannot change for now: " + problem);
  }
  logged_problem_ = problem;
}

}  // namespace replicator
