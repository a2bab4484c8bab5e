#pragma once

#include <deque>
#include <span>
#include <string>
#include <vector>

#include "peers/proxy/record/layout.hpp"

namespace proxy {

// The keys that have to be deleted from each backend, in the record's pages. One thread at a time.
//
// When the pages run out, the account with the most overflows: it owes a flush instead.
class InvalidationQueues {
 public:
  InvalidationQueues(std::span<BackendRecord> backends, std::span<KeyPage> pages);

  void add(BackendId id, std::string_view key);
  // A flush settles all keys, so they are dropped.
  void require_flush(BackendId id);

  size_t pages_of(BackendId id) const { return queues_[id].pages.size(); }
  std::vector<std::string> all_keys(BackendId id) const;
  // The keys of the oldest page, which there must be. It takes no more, and `release_page` then
  // frees it.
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
  size_t most_unlisted_pages_;
  size_t overflows_ = 0;
};

}  // namespace proxy
