#pragma once

#include "peers/replicator/logic/flusher.hpp"
#include "peers/replicator/logic/router.hpp"
#include "peers/replicator/logic/steward.hpp"

namespace replicator {

// One node of a ring, as a state machine with no I/O and no clock. One thread calls it.
//
// A round is `set_time`, any events, and `end_round`. The time must have been read after those
// events arrived. Host says which call each answers.
class Node {
 public:
  // The memory and the notes outlive it. `kept` is the last list that was given to Host::keep.
  Node(Host& host, Memory& memory, std::span<Note> notes, Settings settings, Time now,
       const std::shared_ptr<const ring::List>& kept);
  Node(const Node&) = delete;
  Node& operator=(const Node&) = delete;

  const View& view() const { return context_.view; }
  Token token() const { return context_.memory.token; }
  // It hands its range over and leaves the list, and goes on relaying. That needs the store and a
  // live backup, so a host that has to stop needs a deadline of its own.
  void leave();
  bool is_leaving() const { return context_.memory.is_leaving; }
  bool has_left() const { return wishes_.has_left(); }

  void demand_split() { sizer_.demand_split(); }
  // Whether it is a master that is free to serve.
  bool is_open() const { return server_.is_open(); }
  bool is_listed() const { return leases_.is_listed(); }
  // The host tells it what the jobs of a master found.
  Gauge& gauge() { return gauge_; }

  void set_time(Time now, xseg::Seconds wall_time);
  // Returns when the next round has to come, if no event does.
  Time end_round();

  void on_job(Job& job) { job.key.empty() ? flusher_.take(job) : router_.take(job); }
  void on_passed(bool may_write) { keeper_.on_passed(may_write); }
  // `has_changed` unless its item is sure to be as it was, and the backup's copy still true.
  void on_ran(Job& job, bool has_changed);
  // It has bounced if the other node, or the link, says that it is unavailable.
  void on_relayed(Job& job, bool has_bounced) { router_.on_relayed(job, has_bounced); }

  // In these four, nothing stands for a failure.
  void on_probed(std::optional<Fullness> fullness) { leases_.on_probed(fullness); }
  void on_counted(std::optional<uint64_t> items) { callers_.on_counted(items); }
  // The next cursor, which is zero at the end, and for a flush or a leap.
  void on_tidied(std::optional<uint64_t> cursor) { keeper_.on_tidied(cursor); }
  // The next cursor, or how many keys it took, once the receiver has unpacked it.
  void on_shipped(uint64_t number, std::optional<uint64_t> progress) {
    outflow_.on_shipped(number, progress);
  }

  void on_message(const Message& message);
  // If true, the host unpacks it into the cache, calls `on_unpacked`, and then answers the sender.
  // A state that cannot be stored drops the old one.
  [[nodiscard]] bool on_parcel(const Label& label);
  void on_unpacked(std::span<const std::string_view> keys);

  // Null if the store has no list.
  void on_loaded(const std::shared_ptr<const ring::List>& list);
  void on_swapped(bool is_stored);
  void on_swap_refused() { steward_.on_swap_refused(); }
  void on_store_failed() { steward_.on_store_failed(); }
  void on_provisioned(bool has_succeeded) { buyer_.on_provisioned(has_succeeded); }

 private:
  bool is_of_this_ring(const Stamp& stamp) const;
  void adopt(const std::shared_ptr<const ring::List>& list);
  void hang_up_on_the_dead(const ring::List& old);
  void take_turns();

  Context context_;
  Leases leases_;
  Gossip gossip_;
  Keeper keeper_;
  Journal journal_;
  Outflow outflow_;
  Server server_;
  Router router_;
  Flusher flusher_;
  Callers callers_;
  Gauge gauge_;
  Buyer buyer_;
  Sizer sizer_;
  Wishes wishes_;
  Steward steward_;
  Time next_sweep_{};
};

}  // namespace replicator
