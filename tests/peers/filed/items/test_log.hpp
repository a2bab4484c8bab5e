#pragma once

#include "peers/filed/items/item_log.hpp"
#include "tests/peers/filed/items/simulated_folder.hpp"

namespace filed {

// An ItemLog with small regions and small pages in its index, and its quota.
struct TestLog {
  static constexpr xseg::Seconds kStart = 1000;

  struct Setup {
    uint64_t region_bytes = 4096;
    uint64_t bound = 0;
    bool evicts = true;
    xseg::Seconds now = kStart;
    Index::Shape index_shape{256, 256};
  };

  explicit TestLog(LogFolder& folder) : TestLog(folder, Setup{}) {}
  TestLog(LogFolder& folder, const Setup& setup)
      : quota(setup.bound),
        log(folder, quota, {7, setup.evicts, true, setup.region_bytes, setup.index_shape},
            setup.now) {}

  // Stages a change, after a commit if that is needed.
  Status stage(const item_log::Head& head, std::string_view value) {
    return log.committing_if_needed([&] { return log.append(head, value); });
  }
  Status set(std::string_view key, std::string_view value, xseg::Seconds expiry = xseg::kNever) {
    const Status status = stage({.key = key, .value_size = value.size(), .expiry = expiry}, value);
    return status == Status::kOk ? log.commit() : status;
  }
  Status erase(std::string_view key) {
    const Status status = stage({.key = key, .is_tombstone = true}, {});
    return status == Status::kOk ? log.commit() : status;
  }
  // Returns the value, or else the name of the status.
  std::string get(std::string_view key) {
    ItemLog::Item item;
    const Status status = log.find(key, item);
    return std::string(status == Status::kOk ? item.value : name_of(status));
  }

  DiskQuota quota;
  ItemLog log;
};

constexpr std::string_view kMiss = "not found";

}  // namespace filed
