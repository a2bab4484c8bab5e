#pragma once

#include "peers/cached/items/flash/flash_record.hpp"
#include "peers/cached/items/flash/flash_tier.hpp"
#include "xseg/loop.hpp"

namespace cached {

// Reads the flash tier for one thread: from the write buffer, or else through filed. Bytes that it
// returns are valid until the caller next waits.
class FlashReader {
 public:
  // An item with a value over `largest_value` counts as gone.
  FlashReader(FlashTier& tier, xseg::Loop& loop, size_t largest_value)
      : tier_(tier), loop_(loop), largest_value_(largest_value), has_space_(loop.scheduler()) {}

  // Reads a part of a region. It fails at once while the disk is stalled.
  xseg::Xjob<xseg::Result> read_extent(FlashLog::Extent extent);
  // Reads and checks one record. If that is damaged or has expired, it drops the item.
  xseg::Xjob<FlashRecord> read(FlashRead wanted);
  // Reads several side by side.
  xseg::Xjob<> read_all(std::vector<FlashRead> reads, FlashRecords& into);

  // Call this in each round.
  void on_turn() {
    if (std::exchange(has_finished_one_, false)) has_space_.signal();
  }

 private:
  FlashRecord check(const FlashRead& wanted, std::string_view bytes);

  FlashTier& tier_;
  xseg::Loop& loop_;
  size_t largest_value_;
  std::string buffered_;
  size_t reads_in_flight_ = 0;
  size_t bytes_in_flight_ = 0;
  bool has_finished_one_ = false;
  xtypes::Xwaitq has_space_;
};

}  // namespace cached
