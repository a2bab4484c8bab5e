#pragma once

#include <optional>
#include <string>
#include <vector>

#include "peers/cached/shared.hpp"
#include "peers/common/items/replication.hpp"
#include "peers/common/items/states.hpp"
#include "xseg/loop.hpp"

namespace cached {

// Carries the states of items out of the cache and into it: it answers the ops of
// items/replication.hpp. Any thread's may touch any key, so the caller holds no writer's lock.
class StateTransfer {
 public:
  StateTransfer(const Shared& shared, const xseg::Loop& loop)
      : shared_(shared), cache_(shared.cache), loop_(loop) {}

  // Nothing for any other op. A value is written into the request's room.
  std::optional<xseg::Result> answer(const xseg::Request& request);

 private:
  // A key to work on, with its state if that came in a page.
  struct Entry {
    uint64_t hash;
    items::State state;
    std::string_view value;
  };

  xseg::Result pack(const xseg::Request& request);
  xseg::Result pack_range(const items::ReplicationPayload& step, std::span<char> room);
  xseg::Result install(std::string_view page, xseg::Seconds page_time);
  void install(const Entry& entry);
  xseg::Result drop_range(const items::ReplicationPayload& step);
  xseg::Result count_range(const items::ReplicationPayload& step, std::span<char> room);
  xseg::Result note_reads(std::string_view keys);
  xseg::Result advance_cas();

  void list_keys(std::string_view keys);
  // Calls `visit(const Entry&, Shard&)` under the lock of each, until it says false.
  template <typename Visit>
  void for_each_entry(Visit visit);
  // Takes a bounded number of steps of the cache's scan. Returns the next cursor.
  uint64_t walk(uint64_t cursor, const std::function<bool(xtypes::Item)>& visit);
  xseg::Result finish(items::StatePage& page, uint64_t number) const;

  Shared shared_;
  xtypes::Xcache& cache_;
  const xseg::Loop& loop_;
  std::string keys_;
  std::vector<Entry> entries_;
};

}  // namespace cached
