#pragma once

#include "peers/filed/objects/object_server.hpp"
#include "xseg/peer.hpp"

namespace filed {

inline constexpr auto kCounters = std::to_array<xseg::CounterInfo>({
    {"used_bytes", "bytes", "Disk space that the store takes. Only counted with --backing-size.",
     xseg::CounterKind::kLevel},
    {"evicted_items", "items", "Live items that were removed to stay within --backing-size."},
    {"reclaimed_items", "items", "Expired or flushed items whose files were removed."},
    {"reads", "requests", "Reads of objects."},
    {"writes", "requests", "Writes to objects."},
    {"bytes_read", "bytes", "Bytes read from objects."},
    {"bytes_written", "bytes", "Bytes written to objects."},
    {"flushes", "requests", "Flushes of one object or of all."},
    {"item_commands", "requests", "Commands on items."},
    {"errors", "requests", "Requests that failed because the disk was full or failing."},
});
using Counter = xseg::CounterIn<kCounters>;

// One thread of skerry-filed. It starts a job for each request on an item or an object, and counts
// the results.
class Filed final : public xseg::Peer {
 public:
  Filed(Store& store, unsigned thread) : store_(store), thread_(thread) {}

  void on_start() override;
  void on_request(xseg::Request request) override;
  bool on_turn() override;
  void on_tick() override;
  void on_close() override { io_->finish(); }
  bool is_finished() const override { return !loop().has_jobs(); }

 private:
  Xjob<> serve_objects(xseg::Request request);
  Xjob<> serve_items(xseg::Request request);
  void answer_stats(xseg::Request request);
  // Responds, and shows a failure of the disk as the port's fault for a few seconds.
  void answer(xseg::Request request, const xseg::Result& result);

  Store& store_;
  unsigned thread_;
  std::optional<xtypes::Xworkq> item_turns_;  // Orders the requests on each key.
  std::optional<AsyncIo> io_;
  std::optional<ObjectServer> objects_;
  xseg::Seconds failed_at_ = 0;
};

}  // namespace filed
