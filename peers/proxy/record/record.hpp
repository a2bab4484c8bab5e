#pragma once

#include <functional>

#include "peers/proxy/record/invalidations.hpp"

namespace proxy {

// One run's view of the proxy's record. layout.hpp has the invariants. It does no I/O.
//
// Any thread may use its own write intents. All other calls must be serialized.
class Record {
 public:
  // `segment` identifies the segment. A lease from another one is void.
  Record(std::span<std::byte> memory, uint64_t segment);

  // A server's name as the record stores it: unchanged, or truncated and with a hash.
  static std::string key_of(std::string_view name);

  RecordHeader& header() const { return header_; }
  BackendRecord& operator[](BackendId backend) const { return header_.backends[backend]; }
  InvalidationQueues& invalidations() { return invalidations_; }
  // Whether an earlier run in this segment has left the record.
  bool is_from_this_segment() const { return is_from_this_segment_; }

  // Finds the entry of a server, or else takes the first free one that `may_take` allows.
  BackendId id_of(std::string_view name, const std::function<bool(BackendId)>& may_take);
  // Frees an entry, with all that is pending for it.
  void forget(BackendId backend);

  std::string_view saved_state() const;
  // A state that is too large is not saved, and then neither is a lease.
  void save_state(std::string_view text);
  void save_lease(int64_t end_ns);

  // Turns the write intents that a dead run left into invalidations, on all holders but the leader.
  void recover_intents(const std::function<std::vector<BackendId>(std::string_view)>& holders_of);
  // Whether a backend has invalidations or a flush pending.
  bool is_behind(BackendId backend) const;

 private:
  RecordHeader& header_;
  InvalidationQueues invalidations_;
  bool is_from_this_segment_;
};

}  // namespace proxy
