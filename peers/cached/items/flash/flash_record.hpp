#pragma once

#include <algorithm>
#include <unordered_map>

#include "peers/cached/items/flash/layout.hpp"
#include "peers/common/item_log/record.hpp"

namespace cached {

// What a read of an item on flash gave. It does not own the bytes.
struct FlashRecord {
  enum class Outcome : uint8_t {
    kFound,
    kGone,        // It was damaged, too large or had expired, and has been dropped.
    kMoved,       // Its region was reused during the read. The key may have an item elsewhere.
    kUnreadable,  // The disk failed, or has not answered for long.
    kLate,        // The disk has only just stopped answering.
  };

  bool was_not_read() const { return outcome == Outcome::kUnreadable || outcome == Outcome::kLate; }

  Outcome outcome = Outcome::kUnreadable;
  item_log::Head head{};
  std::optional<std::string_view> value{};  // Nothing if only the head was read.
};

// A read that a request needs.
struct FlashRead {
  FlashLocation location;
  bool needs_value;
};

// Copies of the records that were read for one request.
class FlashRecords {
 public:
  // Returns the record at a location, or null if it has not been read.
  const FlashRecord* find(const FlashLocation& location) const {
    const auto found = records_.find(location.position);
    return found == records_.end() ? nullptr : &found->second.first;
  }
  bool has_late_read() const {
    return std::ranges::any_of(records_, [](const auto& each) {
      return each.second.first.outcome == FlashRecord::Outcome::kLate;
    });
  }
  void keep(const FlashLocation& location, const FlashRecord& record) {
    auto& [copy, bytes] = records_[location.position];
    copy = record;
    bytes.assign(record.head.key).append(record.value.value_or(""));
    copy.head.key = std::string_view(bytes).substr(0, record.head.key.size());
    if (copy.value) copy.value = std::string_view(bytes).substr(record.head.key.size());
  }

 private:
  std::unordered_map<uint64_t, std::pair<FlashRecord, std::string>> records_;  // By position.
};

}  // namespace cached
