#pragma once

#include "peers/common/net/stream.hpp"
#include "peers/nbd/striper.hpp"
#include "xseg/loop.hpp"

namespace nbd {

// One client's socket. Its commands run concurrently, and each is answered when it finishes.
//
// The connection stops reading while its commands and unsent replies exceed a budget. So a client
// that does not read its replies costs a bounded amount of memory, and holds nothing in the
// segment.
class Connection final : public xseg::Watcher {
 public:
  Connection(xseg::Fd socket, std::span<const Volume> volumes, xseg::Loop& loop)
      : stream_(std::move(socket)), loop_(loop), codec_(volumes, out_) {}

  int fd() const { return stream_.fd(); }
  void on_ready(uint32_t events) override { stream_.note(events); }

  // Writes replies, reads once, and starts commands. Returns true if there may be more to do.
  bool pump();
  // Frees spare buffer space, and times out the negotiation. Call it once a second.
  void on_tick();
  // Takes no more commands, but still answers those in flight.
  void drain() { takes_commands_ = false; }
  // The connection may be destroyed only once this is true, or once the loop has destroyed its
  // jobs.
  bool is_finished() const { return !takes_commands_ && commands_ == 0 && out_.empty(); }

 private:
  bool is_within_budget() const;
  void take_commands();
  xseg::Xjob<> serve(Command command);

  net::Stream stream_;
  xseg::Loop& loop_;
  bytes::ByteBuffer in_;
  bytes::ByteBuffer out_;
  Codec codec_;
  size_t commands_ = 0;  // In flight.
  size_t command_bytes_ = 0;
  unsigned seconds_negotiating_ = 0;
  bool takes_commands_ = true;
};

}  // namespace nbd
