#pragma once

#include "peers/filed/objects/object_server.hpp"
#include "xseg/peer.hpp"

namespace filed {

enum class Counter : uint8_t {
  kUsedBytes,  // Only with --backing-size.
  kEvictedItems,
  kReclaimedItems,
  kReads,
  kWrites,
  kBytesRead,
  kBytesWritten,
  kFlushes,
  kItemCommands,
  kErrors,
};
constexpr auto kCounterNames = std::to_array<std::string_view>(
    {"used_bytes", "evicted_items", "reclaimed_items", "reads", "writes", "bytes_read",
     "bytes_written", "flushes", "item_commands", "errors"});
constexpr uint64_t kGauges = 1;

// One thread of skerry-filed.
class Filed final : public xseg::Peer {
 public:
  Filed(Store& store, unsigned thread) : store_(store), thread_(thread) {}
  ~Filed() override;

  void on_start() override;
  void on_request(xseg::Request request) override;
  bool on_turn() override;
  void on_tick() override;
  bool is_finished() const override { return scheduler_.is_idle(); }

 private:
  Xjob<> serve_objects(xseg::Request request);
  Xjob<> serve_items(xseg::Request request);
  void answer_control(xseg::Request request);
  void answer(xseg::Request request, const xseg::Result& result);

  Store& store_;
  unsigned thread_;
  xtypes::Xscheduler scheduler_;
  xtypes::Xworkq item_turns_{scheduler_};
  std::unique_ptr<Io> io_;
  std::unique_ptr<ObjectServer> objects_;
  xseg::Seconds failed_at_ = 0;
};

}  // namespace filed
