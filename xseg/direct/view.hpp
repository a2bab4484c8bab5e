#pragma once

#include <array>
#include <functional>
#include <mutex>
#include <span>

#include "xseg/binding.hpp"
#include "xseg/layout/view_file.hpp"

namespace xseg {

// Lets other processes read a port's items directly, collects their read marks, and sees their
// pins. The port keeps the items as an xtypes::Xcache, in the file that has its name and
// kItemsFileEnding. Any thread of the run may call it.
class ItemView {
 public:
  using TakeMarks = std::function<void(std::span<const xtypes::ReadMark>)>;

  // Opens or makes the port's view file. The segment must outlive it. Throws Error.
  ItemView(const Segment& segment, std::string_view port);

  // For xtypes::Xcache::Options::is_pinned. Pins outlive a run, so this works before `publish`.
  bool is_pinned(xtypes::SlabId slab) const;
  // Allows direct reads. The Xcache must be open, and the binding must outlast every later call.
  // `take` gets the marks, in batches. The methods below need this first.
  void publish(const Binding& binding, const ViewSettings& settings, TakeMarks take);
  // Stops direct reads, for the Xcache to grow. No read that ends later counts.
  void withdraw() const { binding_->allow(DirectReads::kNone); }
  // Allows them again. Each reader then maps the items anew.
  void republish(xtypes::Geometry geometry);

  // Takes the marks of all reads that have ended.
  void take_all_marks() { take_marks(0, 1); }
  // Takes a thread's share of them.
  void take_marks_of(unsigned thread) { take_marks(thread, threads_); }
  // Does so if a reader has asked for it, and has woken the thread. Call it in each round.
  void take_marks_if_asked(unsigned thread) {
    const uint64_t bit = uint64_t{1} << thread;
    if ((file_.header.threads_with_marks.load(std::memory_order_relaxed) & bit) == 0) return;
    file_.header.threads_with_marks &= ~bit;
    take_marks_of(thread);
  }

 private:
  void take_marks(unsigned thread, unsigned threads);

  Control& control_;
  Mapping mapping_;
  ViewFile& file_;
  const Binding* binding_ = nullptr;
  unsigned threads_ = 1;
  TakeMarks take_;
  std::array<std::mutex, limits::kWorkers> consumer_locks_;  // One for each queue.
};

}  // namespace xseg
