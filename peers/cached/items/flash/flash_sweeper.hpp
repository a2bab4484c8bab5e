#pragma once

#include "peers/cached/items/flash/flash_reader.hpp"

namespace cached {

// Drops the items on flash whose prefixes have been flushed, in the background of one thread. The
// index has no keys, so each pass reads the regions that are older than the last flush.
class FlashSweeper {
 public:
  FlashSweeper(FlashTier& tier, xseg::Loop& loop, FlashReader& reader)
      : tier_(tier), log_(tier.log()), loop_(loop), reader_(reader) {}

  // Starts a pass, or goes on with one that had to wait for the disk. Call it once a second.
  void start_if_needed();
  // Ends the work after the current step, for good.
  void stop() { is_stopped_ = true; }

 private:
  xseg::Xjob<> run();
  // Returns the rest of the next region that the pass has to read.
  std::optional<FlashLog::Extent> next_extent() const;
  // Checks the records whose heads are in `bytes`, which are the start of `extent`.
  xtypes::PrefixTable::Swept sweep(const FlashLog::Extent& extent, std::string_view bytes);

  FlashTier& tier_;
  FlashLog& log_;
  xseg::Loop& loop_;
  FlashReader& reader_;
  std::optional<xtypes::PrefixTable::Flush> pass_;  // The last flush when the pass began.
  uint64_t position_ = 0;                           // The pass has checked all before this.
  uint64_t swept_ = 0;                              // The number of the last finished pass.
  bool is_running_ = false;
  bool is_stopped_ = false;
};

}  // namespace cached
