#pragma once

#include "peers/filed/objects/object_server.hpp"
#include "xseg/peer.hpp"

namespace filed {

inline constexpr auto kCounters = std::to_array<xseg::CounterInfo>({
    {"used_bytes", "bytes", "Disk space that the store takes. Only counted with --backing-size.",
     xseg::CounterKind::kLevel},
    {"evicted_items", "items", "Live items that were removed to stay within --backing-size."},
    {"reclaimed_items", "items", "Expired or flushed items that were dropped."},
    {"reads", "requests", "Reads of objects."},
    {"writes", "requests", "Writes to objects."},
    {"bytes_read", "bytes", "Bytes read from objects."},
    {"bytes_written", "bytes", "Bytes written to objects."},
    {"flushes", "requests", "Flushes of one object or of all."},
    {"item_commands", "requests", "Commands on items."},
    {"errors", "requests", "Requests that failed because the disk was full or failing."},
    {"items", "items", "Items in the store.", xseg::CounterKind::kLevel},
    {"log_bytes", "bytes", "The size of the log of items.", xseg::CounterKind::kLevel},
    {"live_bytes", "bytes", "The part of the log that live items take.", xseg::CounterKind::kLevel},
    {"commits", "writes", "Writes to the log. The changes in each share one sync."},
    {"copied_bytes", "bytes", "Live items that were copied to free their regions."},
    {"damaged_records", "records", "Records of the log that were dropped as damaged."},
    {"limit_bytes", "bytes", "The store's --backing-size, or 0 if it has none.",
     xseg::CounterKind::kLevel},
});
using Counter = xseg::CounterIn<kCounters>;

// One thread of skerry-filed. It starts a job for each request on an object, and counts the
// results. All requests on items come to thread 0, where one job runs them in batches.
class Filed final : public xseg::Peer {
 public:
  Filed(Store& store, unsigned thread) : store_(store), thread_(thread) {}

  void on_start() override;
  void on_request(xseg::Request request) override;
  bool on_turn() override;
  void on_tick() override;
  void on_stop() override { is_ending_ = true; }
  void on_retire() override { is_ending_ = true; }
  void on_close() override { io_->finish(); }
  bool is_finished() const override { return !loop().has_jobs(); }

 private:
  Xjob<> serve_objects(xseg::Request request);
  // Runs the queued tasks and the log's maintenance, until there is neither.
  Xjob<> serve_items();
  void publish_counters();
  void answer_stats(xseg::Request request);
  // Responds, and shows a failure of the disk as the port's fault for a few seconds.
  void answer(xseg::Request request, const xseg::Result& result);

  Store& store_;
  unsigned thread_;
  std::vector<ItemStore::Task> queued_;
  bool is_serving_items_ = false;
  bool is_sweep_due_ = false;
  bool is_ending_ = false;
  std::optional<AsyncIo> io_;
  std::optional<ObjectServer> objects_;
  xseg::Seconds failed_at_ = 0;
};

}  // namespace filed
