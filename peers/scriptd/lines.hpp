#pragma once

#include "peers/scriptd/task.hpp"

namespace scriptd {

// One thread's calls, in a line for each object and depth. One job serves a line, from its front.
// A call waits only for calls of a greater depth, so none waits for ever.
class Lines {
 public:
  using Id = uint64_t;

  // It takes the one task of `tasks`.
  void join(xseg::KeyHash hash, Tasks& tasks) {
    const auto [entry, is_new] = lines_.try_emplace(raw(hash) + tasks.front().depth);
    entry->second.splice(entry->second.end(), tasks);
    if (is_new) unserved_.push_back(entry->first);
  }
  // The lines that have no job yet.
  std::vector<Id>& unserved() { return unserved_; }
  Tasks& operator[](Id id) { return lines_.at(id); }
  void close(Id id) { lines_.erase(id); }
  template <typename Visit>
  void for_each(Visit visit) {
    for (auto& [id, line] : lines_) std::ranges::for_each(line, visit);
  }

 private:
  xtypes::RecycledMap<Id, Tasks> lines_;
  std::vector<Id> unserved_;
};

}  // namespace scriptd
