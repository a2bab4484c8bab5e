#pragma once

#include <deque>
#include <span>
#include <string>
#include <vector>

#include "peers/proxy/record/layout.hpp"

namespace proxy {

// For each backend, the queue of keys that must be deleted from it. The keys are in the record's
// pages. It is not thread-safe.
//
// When the pages run out, the longest queue overflows: its keys are dropped, and its backend must
// be flushed instead.
class InvalidationQueues {
 public:
  InvalidationQueues(std::span<BackendRecord> backends, std::span<KeyPage> pages);

  void add(BackendId id, std::string_view key);
  // Marks the backend as needing a flush, and drops its keys, which the flush covers.
  void require_flush(BackendId id);

  size_t pages_of(BackendId id) const { return queues_[id].pages.size(); }
  // Returns the keys of the oldest page, or none if the queue is empty. That page gets no more
  // keys. Call `release_page` to free it once its keys are deleted.
  std::vector<std::string> take_page(BackendId id);
  void release_page(BackendId id);

  size_t overflows() const { return overflows_; }

 private:
  struct Queue {
    std::deque<KeyPage*> pages;
    bool is_page_taken = false;
  };

  bool add_page(BackendId id);
  void free_oldest(Queue& queue);

  std::span<BackendRecord> backends_;
  std::vector<Queue> queues_;
  std::vector<KeyPage*> free_;
  size_t overflows_ = 0;
};

}  // namespace proxy
