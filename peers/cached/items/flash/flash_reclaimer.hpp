#pragma once

#include "peers/cached/items/flash/flash_reader.hpp"

namespace cached {

// Frees the regions of the flash tier, in the background of one thread. When regions are short, it
// compacts the one with the fewest live items, if a fifth of it is dead or has expired. Otherwise
// it evicts the oldest.
class FlashReclaimer {
 public:
  // `on_progress` is called when there may be more room.
  FlashReclaimer(FlashTier& tier, xseg::Loop& loop, FlashReader& reader,
                 std::function<void()> on_progress)
      : tier_(tier),
        log_(tier.log()),
        loop_(loop),
        reader_(reader),
        on_progress_(std::move(on_progress)),
        has_room_(loop.scheduler()) {}

  // Starts the work that is due. Call it once a second, and after each write.
  void start_if_needed();
  // Drops the items of a region that could not be written.
  void note_lost(unsigned region) { lost_.push_back(region); }

 private:
  using Usage = FlashLog::Usage;

  xseg::Xjob<> run();
  // Does one piece of work, or returns false if there is none.
  xseg::Xjob<bool> step();
  // Drops the items of an earlier run whose file has been replaced since.
  xseg::Xjob<> check_files();
  xseg::Xjob<bool> was_replaced(size_t file, const std::vector<Usage>& regions);
  xseg::Xjob<bool> drop_expired(const std::vector<Usage>& regions);
  xseg::Xjob<> make_room(const std::vector<Usage>& regions);
  xseg::Xjob<> shrink_index(const std::vector<Usage>& regions);
  // Moves the live records out of a region, as far as they can be read.
  xseg::Xjob<> compact(FlashLog::Extent extent);
  // Drops the items that start in this part of a region, and returns how many there were.
  xseg::Xjob<uint64_t> drop(unsigned region, uint64_t below_offset = UINT64_MAX);
  xseg::Xjob<uint64_t> drop_where(std::function<bool(FlashEntry)> matches);

  FlashTier& tier_;
  FlashLog& log_;
  xseg::Loop& loop_;
  FlashReader& reader_;
  std::function<void()> on_progress_;
  xtypes::Xwaitq has_room_;
  bool is_running_ = false;
  uint64_t written_before_ = log_.written();  // By earlier runs.
  bool has_checked_files_ = false;
  std::vector<unsigned> lost_;
  uint64_t dropped_to_ = 0;  // `shrink_index` has dropped all items before this position.
};

}  // namespace cached
