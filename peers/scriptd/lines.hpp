#pragma once

#include <unordered_map>

#include "peers/scriptd/task.hpp"

namespace scriptd {

// One thread's tasks, in a line for each key and depth. One job serves a line, from its front.
//
// Invariants, by which no task waits for ever:
//  1. Only the first task of a line waits for another line.
//  2. It waits for calls of a greater depth. A client's task may also wait for earlier ones.
class Lines {
 public:
  using Id = uint64_t;

  explicit Lines(xtypes::Xscheduler& scheduler) : moved_(scheduler) {}

  // It takes the one task of `tasks`.
  void join(xseg::KeyHash hash, Tasks& tasks) {
    const auto [entry, is_new] = lines_.try_emplace(raw(hash) + tasks.front().depth);
    entry->second.splice(entry->second.end(), tasks);
    if (is_new) unserved_.push_back(entry->first);
  }
  // The lines that have no job yet.
  std::vector<Id>& unserved() { return unserved_; }
  Tasks& operator[](Id id) { return lines_.at(id); }
  // For its job, when the first task has ended.
  void advance(Tasks& line) {
    line.pop_front();
    moved_.signal();
  }
  void close(Id id) { lines_.erase(id); }

  // For `co_await`: until the clients' tasks on that key which came before this one have ended.
  auto after_those_before(const Task& task, xseg::KeyHash hash) {
    return moved_.until([this, &task, hash] {
      const auto line = lines_.find(raw(hash));
      return line == lines_.end() || line->second.empty() ||
             line->second.front().sequence >= task.sequence;
    });
  }

 private:
  std::unordered_map<Id, Tasks, std::hash<Id>, std::equal_to<>, xtypes::RecycledEntries<Id, Tasks>>
      lines_;
  std::vector<Id> unserved_;
  xtypes::Xwaitq moved_;
};

}  // namespace scriptd
