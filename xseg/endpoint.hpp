#pragma once

#include <array>
#include <optional>
#include <vector>

#include "xseg/binding.hpp"
#include "xseg/pool.hpp"
#include "xseg/request.hpp"

namespace xseg {

struct Notice;

// One thread's end of its lanes. Only that thread calls it, and no call blocks.
//
// `submit`, `forward` and `respond` only stage their work; `flush` sends it in batches and rings
// each receiver once. What does not fit in a lane stays staged, in order, so a slow receiver ends
// up holding the originator's slots, and the originator stops reading its sockets.
class Endpoint {
 public:
  Endpoint(Binding& binding, unsigned thread);
  Endpoint(const Endpoint&) = delete;
  Endpoint& operator=(const Endpoint&) = delete;
  ~Endpoint();

  WorkerId id() const { return id_; }

  // False if the pool has no slot or buffer for now: try again after a `release`. The run must be
  // an originator with a next port, and the key and value within their limits.
  [[nodiscard]] bool submit(const Submission& submission);
  // Passes a request to the next port, or answers kNoRoute.
  void forward(Request request);
  // Answers a request. The result's value is copied unless it is in the request's room already; if
  // it is too large for that, the answer is kNeedsRoom.
  void respond(Request request, const Result& result);
  // Passes a reply that came from `receive` on towards its originator.
  void pass_back(Request reply);
  // Ends a reply that came from `receive` and that this thread submitted.
  void release(Request reply);
  static bool originated_here(const Request& reply) { return reply.slot_->hops == 0; }

  // Each appends all that has arrived, in the order of each lane.
  void accept(std::vector<Request>& requests);
  void receive(std::vector<Request>& replies);

  // Call this once a second.
  void on_tick() {
    if (pool_) pool_->trim();
  }
  void flush();
  // Whether `accept` or `receive` may have something.
  bool has_mail() const;
  // Whether all that was accepted is answered, and all that was sent is back.
  bool is_drained() const;

 private:
  struct Channel;

  void find_new_links();
  void connect_to(const LinkRecord& link);
  void send(Slot& slot);
  void hand_over(Slot& slot, Channel& channel, Phase phase);
  Slot* take(const Notice& notice, Phase phase) const;
  bool is_well_formed(const Slot& slot) const;
  Request hold(Slot& slot) const;

  Binding& binding_;
  const Transport& transport_;
  unsigned thread_;
  WorkerId id_;
  std::optional<Pool> pool_;
  uint64_t sequence_ = 0;
  size_t held_ = 0;  // Accepted and not yet answered.

  size_t links_seen_ = 0;
  std::vector<Channel> inlets_;
  std::array<uint16_t, limits::kWorkers> inlet_of_{};  // By the sending worker.
  std::vector<Channel> outlets_;                       // By the thread of the next port.
  LaneChoice lane_choice_ = LaneChoice::kByStream;
  std::array<uint8_t, limits::kPartitions> outlet_of_{};  // By the top bits of a key's hash.
};

}  // namespace xseg
