#pragma once

#include <bitset>
#include <map>

#include "peers/common/items/states.hpp"
#include "peers/replicator/link_pool.hpp"

namespace replicator {

// Tells a cell's other holders which of its keys were read here, so that all evict much the same
// items. It sends a bounded number of keys at intervals, and drops the rest.
class ReadMarks {
 public:
  ReadMarks(PeerContext& peer, LinkPool& links) : peer_(peer), links_(links) {}

  void record_hit(std::string_view key, Hash hash, const ring::Cell& cell);
  // Sends the recorded hits, if it is time.
  void on_turn();

 private:
  struct Receiver {
    items::KeyList keys;
    bool is_sending = false;
  };

  Xjob<> send(std::string address);

  PeerContext& peer_;
  LinkPool& links_;
  std::map<std::string, Receiver> receivers_;  // By address.
  size_t bytes_ = 0;                           // Of the hits since the last sending.
  std::bitset<65521> has_hit_;                 // Indexed by hash. It keeps duplicates out.
  Time next_sending_{};
};

}  // namespace replicator
