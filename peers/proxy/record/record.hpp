#pragma once

#include <bitset>

#include "peers/proxy/record/invalidations.hpp"

namespace proxy {

// One run's view of the proxy's record. layout.hpp has the invariants. It does no I/O.
//
// Any thread may look up a key's holders, and use its own write intents and TCP ports. All other
// calls must be serialized.
class Record {
 public:
  // Recovers what an earlier run left in the memory, if anything, and makes `list` the current
  // list. Each member's `backend` is an index into `addresses`, whose texts come from `key_of`.
  Record(std::span<std::byte> memory, BackendList list, const std::vector<std::string>& addresses,
         uint64_t segment);

  // An address as the record stores it: unchanged, or if it is too long, truncated and with a hash.
  static std::string key_of(std::string_view address);
  // The address that the backend of this name had in this segment's last list, or an empty string.
  static std::string last_address_of(const RecordHeader& header, uint64_t segment,
                                     std::string_view name);
  // A backend whose host could not be found is recorded under its location. This moves its entry,
  // with its pending invalidations, to its address. If that address already has an entry, the
  // backend must be flushed.
  static void register_address(RecordHeader& header, std::string_view location,
                               std::string_view address);

  // The backends of the current list, in the order of the constructor's addresses.
  const std::vector<BackendId>& listed() const { return listed_; }
  // Whether an earlier run had another list.
  bool is_new_list() const { return is_new_list_; }

  Holders holders(std::string_view key) const { return lists_.front().placement.holders(key); }
  // Calls `visit(BackendId)` for each backend outside `now` that may have the key from an earlier
  // list. A backend may be visited more than once.
  template <typename Visit>
  void for_each_former_holder(std::string_view key, const Holders& now, Visit visit) const {
    for (const KnownList& list : std::span(lists_).subspan(1)) {
      for (const BackendId backend : list.placement.holders(key)) {
        if (list.may_hold_keys[backend] && !now.has(backend)) visit(backend);
      }
    }
  }

  RecordHeader& header() const { return header_; }
  BackendRecord& operator[](BackendId backend) const { return header_.backends[backend]; }
  InvalidationQueues& invalidations() { return invalidations_; }

  // Records a flush_all. It is requested of the listed backends, and required of all others.
  void order_flush();
  void note_flushed(BackendId backend);
  // Whether a later run could serve outdated values without this record.
  bool is_needed() const;

 private:
  struct KnownList {
    Placement placement;
    // The members that were not flushed since this list.
    std::bitset<kKnownBackends> may_hold_keys;
  };

  void read_lists();
  void recover_intents();
  void assign_ids(const std::vector<std::string>& addresses);
  void invalidate_moved_keys(const Placement& placement);
  void make_current(const BackendList& list);
  void forget(ListRecord& list);

  RecordHeader& header_;
  InvalidationQueues invalidations_;
  std::vector<KnownList> lists_;  // The newest first.
  uint32_t serial_ = 0;           // The serial of the newest list.
  std::vector<BackendId> listed_;
  bool is_new_list_ = false;
};

}  // namespace proxy
