#pragma once

#include <unordered_map>

#include "peers/cached/items/flash/layout.hpp"
#include "peers/common/item_log/record.hpp"

namespace cached {

// What a read of an item on flash gave. It does not own the bytes.
struct FlashRecord {
  enum class Outcome : uint8_t {
    kFound,
    kGone,        // It was damaged, had expired or has moved. The index no longer has it there.
    kUnreadable,  // The disk failed, or did not answer.
  };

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
