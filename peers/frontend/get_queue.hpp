#pragma once

#include <memory_resource>
#include <span>
#include <vector>

#include "peers/frontend/protocol/action.hpp"
#include "xseg/direct/get.hpp"
#include "xtypes/xcache/lookup_group.hpp"

namespace frontend {

// The gets that a connection has parsed and will read directly. They are read as a group, so that
// their cache misses overlap. They point into the connection's input.
class GetQueue {
 public:
  struct Entry {
    Entry(const Action& action, xseg::KeyHash hash)
        : get(action.command, hash), text(action.text), format(action.format) {}

    xseg::DirectGet get;
    std::string_view text;
    ReplyFormat format;
  };

  // `memory` must outlive the queue.
  explicit GetQueue(std::pmr::memory_resource& memory) : entries_(&memory) {}

  bool empty() const { return entries_.empty(); }
  bool is_full() const { return entries_.size() == entries_.capacity(); }
  size_t bytes() const { return entries_.capacity() * sizeof(Entry); }

  // Prepares an empty queue for a group whose memory is a small part of `allowance`.
  void reserve_for(size_t allowance) {
    entries_.reserve(std::min(xtypes::LookupGroup::kMaxSize, allowance / 4 / sizeof(Entry)));
  }
  void push(const Action& action, xseg::KeyHash hash) { entries_.emplace_back(action, hash); }
  xtypes::LookupGroup group() const {
    return {entries_, [](const Entry& entry) { return entry.get.hash; }};
  }

  const Entry& front() const { return entries_[head_]; }
  void pop() {
    if (++head_ != entries_.size()) return;
    entries_.clear();
    head_ = 0;
    needs_requests_ = false;
  }

  // Once one get needs a request, the rest of its group are sent with it, and share the round trip.
  void fall_back_to_requests() { needs_requests_ = true; }
  bool needs_requests() const { return needs_requests_; }

  // Frees the memory of an empty queue.
  void release_buffer() {
    if (empty() && bytes() != 0) entries_ = std::pmr::vector<Entry>(entries_.get_allocator());
  }

 private:
  std::pmr::vector<Entry> entries_;
  size_t head_ = 0;
  bool needs_requests_ = false;
};

}  // namespace frontend
