#pragma once

#include <set>

#include "peers/cached/objects/shelf.hpp"
#include "xseg/loop.hpp"

namespace cached {

using xseg::Xjob;

// Writes one thread's dirty buckets to the store.
//
// Invariants:
//  1. An object has one flush in flight. It sends each run of dirty buckets as one write, and then
//     has the store make them durable.
//  2. A write takes its bytes when it is sent, and the store keeps the order of writes that
//  overlap.
//     So a bucket's older bytes never land on top of newer ones, whoever sent those.
//  3. A bucket stays dirty if it changes after that, or if any part of the flush fails.
class Flusher {
 public:
  Flusher(Depot& depot, unsigned thread, Shelf& shelf, xseg::Loop& loop);

  // Each makes durable what is dirty now, on whichever thread.
  Xjob<xseg::Status> flush_anywhere(std::string_view name);
  Xjob<xseg::Status> flush_everything();
  // A turn here, by an object's hash in the catalog, keeps flushes away from that object.
  xtypes::Xworkq& flushes() { return flushes_; }

  // Whether a flush will free some buckets. If so, `progress` waits until one may have.
  bool will_make_room() const { return failing_.empty() && !shelf_.dirty_objects().empty(); }
  auto progress() {
    return progress_.until([this, seen = steps_] { return steps_ != seen; });
  }
  // An object's dirty buckets were flushed, or dropped, or could not be.
  void note_outcome(std::string_view name, xseg::Status status);

  // Call this once a round. `is_hurried` asks for everything to be flushed.
  void tend(bool is_hurried);
  // From now on it starts no flush of its own.
  void stop() { is_stopped_ = true; }

 private:
  Xjob<xseg::Status> flush_on(unsigned thread, std::string_view name);
  Xjob<> run_errand(std::shared_ptr<FlushErrand> errand);
  Xjob<> flush_in_background(std::string name);
  Xjob<xseg::Status> flush(std::string_view name);
  Xjob<xseg::Status> write_out(Object& object);
  Xjob<xseg::Status> write_run(Object& object, Span run);
  std::vector<Span> dirty_runs(const Object& object) const;
  bool is_due(const Object& object, bool is_hurried) const;

  Depot& depot_;
  Depot::Mailbox& mailbox_;
  Shelf& shelf_;
  xseg::Loop& loop_;
  xtypes::Xworkq flushes_;
  xtypes::Xwaitq progress_;
  xtypes::Xwaitq answers_;
  uint64_t steps_ = 0;
  size_t in_background_ = 0;
  std::set<std::string> failing_;  // The objects whose last flush failed.
  xseg::Seconds resting_until_ = 0;
  bool is_stopped_ = false;
};

}  // namespace cached
