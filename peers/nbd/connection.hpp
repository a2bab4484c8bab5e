#pragma once

#include "peers/common/net/stream.hpp"
#include "peers/nbd/striper.hpp"
#include "xseg/loop.hpp"

namespace nbd {

// One client. Its orders run side by side, and each is answered when it is done.
//
// It reads no further while its orders and unsent replies take more than a budget. So a client that
// does not read costs a bounded amount, and holds nothing in the segment.
class Connection final : public xseg::Watcher {
 public:
  Connection(xseg::Fd socket, std::span<const Volume> volumes, Striper& striper,
             xtypes::Xscheduler& scheduler)
      : stream_(std::move(socket)),
        striper_(striper),
        scheduler_(scheduler),
        codec_(volumes, out_) {}

  int fd() const { return stream_.fd(); }
  void on_ready(uint32_t events) override { stream_.note(events); }

  // Does what can be done now, up to a bound. True if there may be more.
  bool pump();
  // Call this once a second.
  void on_tick();
  // It takes no more orders, and answers those that it has.
  void wind_up() { takes_orders_ = false; }
  // Only then may it be destroyed, unless its scheduler has abandoned its jobs.
  bool is_finished() const { return !takes_orders_ && orders_ == 0 && out_.empty(); }

 private:
  bool has_room() const;
  void take_orders();
  Xjob<> serve(Order order);

  net::Stream stream_;
  Striper& striper_;
  xtypes::Xscheduler& scheduler_;
  bytes::ByteBuffer in_;
  bytes::ByteBuffer out_;
  Codec codec_;
  size_t orders_ = 0;  // Under way.
  size_t order_bytes_ = 0;
  unsigned seconds_negotiating_ = 0;
  bool takes_orders_ = true;
};

}  // namespace nbd
