#pragma once

#include <algorithm>

#include "xseg/binding.hpp"
#include "xseg/transport/channel.hpp"

namespace xseg {

// One thread's lanes from upstream, where requests come in and replies go back.
//
// What a run had sent before it died is still served. Then its lanes are closed, which tells the
// live upstream of it that nothing more will be taken from them; and once all is answered, left.
class Inlets {
 public:
  Inlets(Binding& binding, unsigned thread)
      : binding_(binding), thread_(thread), id_(binding.record().first_worker + thread) {}

  // Finds new links, and links whose upstream has died. Throws Error, and can be called again.
  void refresh();
  // From now on requests stay in their lanes, for their senders to take elsewhere.
  void stop_taking() { is_taking_ = false; }

  // Calls `visit(Slot&)` for each request that has arrived, in the order of each lane. It keeps
  // the request by returning kPending; any other status is the reply.
  template <typename Visit>
  void take_all(Visit visit) {
    for (Inlet& inlet : inlets_) {
      if (!is_taking_) break;
      inlet.channel.take_all(Phase::kQueued, [&](Slot& slot) {
        const bool has_way_back =
            slot.hops - 1U < limits::kHops && slot.path[slot.hops - 1U] == inlet.channel.other();
        const Status status = has_way_back ? visit(slot) : Status::kMalformed;
        if (status == Status::kPending) {
          ++inlet.owed;
          return;
        }
        fail(slot, status);
        inlet.channel.hand_over(slot, Phase::kAnswered);
      });
    }
    if (has_links_to_close_) close_links();
  }

  void pass_back(Slot& slot) {
    Inlet& inlet = inlets_[inlet_of_[raw(slot.path[slot.hops - 1U])]];
    --inlet.owed;
    inlet.channel.hand_over(slot, Phase::kAnswered);
  }

  void push() {
    for (Inlet& inlet : inlets_) inlet.channel.push(limits::kLaneRequests);
  }
  void flush() {
    for (Inlet& inlet : inlets_) inlet.channel.flush(limits::kLaneRequests);
  }
  // Leaves the closed links that are owed nothing. True if there were any.
  bool leave_finished() { return has_closed_links_ && leave_links(); }

  bool has_mail() const {
    const auto has_notices = [](const Inlet& inlet) { return inlet.channel.has_mail(); };
    return has_links_to_close_ ||
           (is_taking_ && std::any_of(inlets_.begin(), inlets_.end(), has_notices));
  }
  // How many requests were taken and are not yet passed back.
  size_t owed() const {
    size_t count = 0;
    for (const Inlet& inlet : inlets_) count += inlet.owed;
    return count;
  }

 private:
  enum class State : uint8_t { kOpen, kToClose, kClosed };

  struct Inlet {
    Channel channel;
    LinkRecord* link;
    size_t owed = 0;
    State state = State::kOpen;
  };

  void add(LinkRecord& link, LinkEnds ends);
  void close_links();
  bool leave_links();
  void index_inlets();

  Binding& binding_;
  unsigned thread_;
  WorkerId id_;
  bool is_taking_ = true;
  bool has_links_to_close_ = false;
  bool has_closed_links_ = false;
  std::vector<Inlet> inlets_;
  std::array<uint16_t, limits::kWorkers> inlet_of_{};  // By the sending worker.
};

}  // namespace xseg
