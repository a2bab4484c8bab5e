#include "peers/cached/items/memory_manager.hpp"

#include <fmt/format.h>

#include "xseg/log.hpp"

namespace cached {
namespace {

using xseg::Level;
using xtypes::PageStep;

// How often the thread looks for slabs that the writers have withheld, and retries a reservation.
constexpr std::chrono::seconds kInterval(1);

}  // namespace

MemoryManager::MemoryManager(ItemsFile& file, xtypes::Xcache& cache, xseg::ItemView* view)
    : file_(file),
      cache_(cache),
      view_(view),
      writers_(cache.writers()),
      thread_([this](const std::stop_token& stop) { run(stop); }) {}

std::future<bool> MemoryManager::set_limit(size_t bytes) {
  const std::lock_guard lock(tasks_mutex_);
  has_tasks_.notify_one();
  return tasks_.emplace_back([this, bytes] { return change_limit(bytes); }).get_future();
}

void MemoryManager::run(const std::stop_token& stop) {
  file_.prefault(stop);
  while (!stop.stop_requested()) {
    const bool has_more = adjust_pages();
    std::unique_lock lock(tasks_mutex_);
    if (!has_more) has_tasks_.wait_for(lock, stop, kInterval, [this] { return !tasks_.empty(); });
    if (tasks_.empty()) continue;
    std::packaged_task<bool()> task = std::move(tasks_.front());
    tasks_.pop_front();
    lock.unlock();
    task();
  }
}

bool MemoryManager::change_limit(size_t bytes) {
  try {
    file_.set_limit(bytes, [this](const std::function<void()>& change) { run_alone(change); });
    return true;
  } catch (const xseg::Error& error) {
    xseg::log(Level::kWarning,
              fmt::format("refused cache_memlimit {}: {}", bytes >> 20, error.what()));
    return false;
  }
}

void MemoryManager::run_alone(const std::function<void()>& change) {
  std::vector<std::unique_lock<std::mutex>> paused;
  paused.reserve(writers_.size());
  for (Writer& writer : writers_) paused.emplace_back(writer.mutex);
  if (view_ != nullptr) view_->withdraw();
  change();
  if (view_ != nullptr) view_->republish(cache_.geometry());
}

bool MemoryManager::adjust_pages() {
  const PageStep step = cache_.adjust_pages();
  if (step == PageStep::kOutOfPages && !std::exchange(has_warned_, true)) {
    xseg::log(
        Level::kWarning,
        fmt::format("cannot reserve all {} MiB for the items, so fewer fit for now. Free some "
                    "memory, or space where their file is.",
                    cache_.limit() >> 20));
  } else if (step == PageStep::kNothingToDo && std::exchange(has_warned_, false)) {
    xseg::log(Level::kWarning, "all memory for the items is reserved now");
  }
  return step == PageStep::kDone;
}

}  // namespace cached
