#pragma once

#include "peers/cached/items/flash/flash_record.hpp"
#include "peers/cached/items/shared_items.hpp"
#include "peers/common/items/states.hpp"

namespace cached {

// An item in memory, or the record of one on flash. It is valid while its shard is locked.
class ListedItem {
 public:
  ListedItem(xtypes::Item item, xseg::Seconds now) : item_(item), now_(now) {}
  explicit ListedItem(const FlashRecord& record) : record_(&record) {}

  std::string_view key() const { return item_ ? item_->key() : record_->head.key; }
  // With its key and header.
  size_t size() const { return item_ ? item_->size() : record_->head.record_bytes(); }
  items::State state() const;
  // False if only the head of its record was read.
  bool has_value() const { return item_ || record_->value; }
  void copy_value(std::span<char> room) const;

 private:
  std::optional<xtypes::Item> item_;
  xseg::Seconds now_ = 0;
  const FlashRecord* record_ = nullptr;
};

// Scans the items in memory and on flash, in short steps. See xtypes::Xcache::scan.
//
// The index of the flash tier has no keys. So a step first asks which records it needs, and then
// has them read. It ends early at an item whose record is not among them.
class ItemScanner {
 public:
  struct Step {
    uint64_t cursor;
    size_t scans;  // The most calls of Xcache::scan.
    const FlashRecords& records;
    xseg::Seconds now;
  };
  using Visit = std::function<bool(const ListedItem&)>;

  explicit ItemScanner(const SharedItems& shared) : cache_(shared.cache), flash_(shared.flash) {}

  // Returns the reads that a step still needs: the heads of the next records, and up to
  // `value_bytes` of the values of the keys that `needs_value` accepts.
  std::vector<FlashRead> reads_for(const Step& step, size_t value_bytes,
                                   const std::function<bool(std::string_view)>& needs_value) const;
  // Visits items until `visit` returns false. Returns the next cursor, or zero at the end. Items
  // that the disk did not give are added to `unreadable`.
  uint64_t run(const Step& step, const Visit& visit, std::vector<FlashLocation>& unreadable) const;

 private:
  uint64_t scan(const Step& step, const std::function<bool(xtypes::Item)>& visit,
                const std::function<bool(const FlashLocation&)>& visit_flash) const;

  xtypes::Xcache& cache_;
  FlashTier* flash_;
};

}  // namespace cached
