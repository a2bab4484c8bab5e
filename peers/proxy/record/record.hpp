#pragma once

#include <bitset>

#include "peers/proxy/record/invalidations.hpp"

namespace proxy {

// The record, as one run of the proxy has it. layout.hpp has the invariants. It does no I/O.
//
// Any thread may ask where keys are, and use its own notes and ports. The rest is for one at a
// time.
class Record {
 public:
  // Takes over what an earlier run left in the memory, if anything, and puts a list in force. The
  // list's members name their backends by their places in `addresses`, each from `key_of`.
  Record(std::span<std::byte> memory, BackendList list, const std::vector<std::string>& addresses,
         uint64_t segment);

  // How the record spells an address: as it is, or cut short and with a hash if it is too long.
  static std::string key_of(std::string_view address);
  // Where the backend of this name was in the last list of this segment. Empty if there was none.
  static std::string last_address_of(const RecordHeader& header, uint64_t segment,
                                     std::string_view name);
  // A backend whose host could not be found is on record under its place. This puts it there under
  // its address, with all that it owes. If the address is on record too, it owes a flush.
  static void register_address(RecordHeader& header, std::string_view location,
                               std::string_view address);

  // In the order of the addresses.
  const std::vector<BackendId>& listed() const { return listed_; }
  // Whether an earlier run had another list.
  bool is_new_list() const { return is_new_list_; }

  Holders holders(std::string_view key) const { return lists_.front().placement.holders(key); }
  // Calls `visit(BackendId)` for the others that may hold the key, maybe more than once each.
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

  // A flush_all: the listed backends are asked for one, and all others will need one.
  void order_flush();
  void note_flushed(BackendId backend);
  // Whether a later run could go wrong without the record.
  bool is_needed() const;

 private:
  struct KnownList {
    Placement placement;
    std::bitset<kKnownBackends> may_hold_keys;  // The members that were not flushed since.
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
  uint32_t serial_ = 0;           // Of that one.
  std::vector<BackendId> listed_;
  bool is_new_list_ = false;
};

}  // namespace proxy
