#pragma once

#include <condition_variable>
#include <deque>
#include <future>
#include <mutex>
#include <thread>
#include <vector>

#include "peers/cached/items/items_file.hpp"
#include "xseg/direct/view.hpp"

namespace cached {

// A background thread that does all slow work on the item cache's memory: it changes the limit,
// grows the cache, reserves the pages within the limit, and gives back those beyond it.
class MemoryManager {
 public:
  // `cache` is the one that `file` has acquired. `view` is null if there are no direct reads, and
  // must be published before the first `set_limit`. All must outlive this object.
  MemoryManager(ItemsFile& file, xtypes::Xcache& cache, xseg::ItemView* view);

  // A writer holds this whenever it uses the cache. A growth takes that of every writer.
  std::mutex& mutex_of(unsigned writer) { return writers_[writer].mutex; }
  // Asks for another limit. The result tells whether it is in force, and the log has the cause of a
  // refusal. Any thread may call this.
  std::future<bool> set_limit(size_t bytes);

 private:
  struct alignas(64) Writer {
    std::mutex mutex;
  };

  void run(const std::stop_token& stop);
  bool change_limit(size_t bytes);
  void run_alone(const std::function<void()>& change);
  // Returns whether there may be more to do at once.
  bool adjust_pages();

  ItemsFile& file_;
  xtypes::Xcache& cache_;
  xseg::ItemView* view_;
  std::vector<Writer> writers_;
  bool has_warned_ = false;
  std::mutex tasks_mutex_;
  std::condition_variable_any has_tasks_;
  std::deque<std::packaged_task<bool()>> tasks_;
  std::jthread thread_;
};

}  // namespace cached
