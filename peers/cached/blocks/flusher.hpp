#pragma once

#include <set>

#include "peers/cached/blocks/block_cache_shard.hpp"
#include "xseg/loop.hpp"

namespace cached {

using xseg::Xjob;

// Writes one thread's dirty buckets to the store: in the background, and when any thread asks.
//
// Invariants:
//  1. An object has at most one flush in flight. The flush sends each run of adjacent dirty buckets
//     as one write, and then has the store make them durable.
//  2. A write copies its bytes at the moment when it is sent, and the store keeps the order of
//     writes that overlap. So a bucket's older bytes never overwrite newer ones, whoever sent
//     those.
//  3. A bucket stays dirty if it changes after it was sent, or if any part of the flush fails.
class Flusher {
 public:
  Flusher(BlockCache& cache, unsigned thread, BlockCacheShard& shard, xseg::Loop& loop);

  // Makes an object's dirty data durable, whichever thread owns the object.
  Xjob<xseg::Status> flush_anywhere(std::string_view name) {
    return flush_on(cache_.thread_of(name), name);
  }
  // Makes the dirty data of all threads durable.
  Xjob<xseg::Status> flush_everything();
  // While a job holds a turn in this queue on an object's object index hash, no flush of that
  // object runs.
  xtypes::Xworkq& flushes() { return flushes_; }

  // Whether waiting for a flush can free buckets: some are dirty, and the store is not failing.
  bool will_free_buckets() const {
    return failed_objects_.empty() && !shard_.dirty_objects().empty();
  }
  // For `co_await`: starts flushing, and waits for the next `record_outcome`.
  auto progress() {
    return progress_.until([this, seen = outcomes_] { return outcomes_ != seen; });
  }
  // Records that an object's dirty buckets were flushed or dropped (kOk), or that its flush failed.
  // Updates the port's fault, and wakes the jobs that wait for `progress`.
  void record_outcome(std::string_view name, xseg::Status status);

  // Starts the flushes that other threads asked for, and those that are due. With `flushes_all`,
  // all dirty objects are due. Call it once in each round.
  void on_turn(bool flushes_all);
  // From now on, age and --dirty-share start no flush. Requests still do.
  void stop() { is_stopped_ = true; }

 private:
  Xjob<xseg::Status> flush_on(unsigned thread, std::string_view name);
  Xjob<> run_request(std::shared_ptr<FlushRequest> request);
  Xjob<> flush_in_background(std::string name);
  Xjob<xseg::Status> flush(std::string_view name);
  Xjob<xseg::Status> write_out(Object& object);
  Xjob<xseg::Status> write_run(Object& object, Span run);
  std::vector<Span> dirty_runs(const Object& object) const;
  bool is_due(const Object& object, bool flushes_all) const;

  BlockCache& cache_;
  BlockCache::FlushQueue& queue_;
  BlockCacheShard& shard_;
  xseg::Loop& loop_;
  xtypes::Xworkq flushes_;
  xtypes::Xwaitq progress_;
  xtypes::Xwaitq replies_;
  uint64_t outcomes_ = 0;  // Counts the calls of `record_outcome`.
  size_t in_background_ = 0;
  std::set<std::string> failed_objects_;  // Their last flush failed.
  xseg::Seconds retry_at_ = 0;  // After a failure, no background flush starts before this time.
  bool is_stopped_ = false;
};

}  // namespace cached
