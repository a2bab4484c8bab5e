#pragma once

#include <set>
#include <unordered_map>

#include "peers/common/items/replication.hpp"
#include "peers/common/links/topics.hpp"
#include "peers/replicator/peer_context.hpp"

namespace replicator {

// Has the bridge keep a link open to each node that this node talks to, and closes links that are
// idle or stuck.
//
// Invariants:
//  1. A link number is reused for another address only after the bridge has closed it and nothing
//     is in flight on it. That holds across restarts of either process, so no request reaches the
//     wrong node.
//  2. Every request comes back within a bounded time. A link on which a traffic class makes no
//     progress is closed, which fails all its requests.
//  3. A link is opened only while no client request is in flight on it. So once the bridge has
//     returned one request as unavailable, it returns all that were sent after it, and none
//     overtakes another. Abandoned reads are an exception, which the Router allows for.
//  4. Clients' requests are held back while a link is being opened. They may be on another thread
//     than the command that opens it, and would overtake that.
//
// Only the first thread may call the methods that talk to the bridge: the jobs, `disconnect` and
// `on_turn`.
class LinkPool {
 public:
  // The state of the link to one address. Only the LinkPool changes it.
  struct Link {
    struct Load {
      size_t in_flight = 0;
      Time since{};  // The last progress, plus an allowance for the bytes that were sent since.
    };

    Load& load(xseg::Traffic traffic) { return loads[static_cast<size_t>(traffic)]; }

    std::array<Load, 4> loads{};  // One for each traffic class.
    Load reads{};                 // Those of the clients' requests that can be abandoned.
    uint16_t number = 0;          // Zero until the link is first used.
    bool is_open = false;         // As far as the pool knows.
    bool is_opening = false;
    std::vector<std::function<void()>> held;  // These send clients' requests once it is open.
    bool needs_closing = false;               // The bridge may have the link open.
    bool is_reachable = true;                 // The last control request got through.
    bool has_hung = false;  // Client requests bounce at once, until a control request gets through.
    bool has_warned = false;
    size_t largest_room = 0;  // Of the client requests since none was in flight.
    Time round_trip{};        // Of control requests, smoothed.
    Time may_reopen_at{};
    Time last_use{};
  };

  // `op_timeout` is the longest time for which another member keeps a request waiting. If there is
  // a `read_timeout`, a link that answers no client for so long returns its reads unserved.
  LinkPool(PeerContext& peer, Time op_timeout, std::optional<Time> read_timeout)
      : peer_(peer), op_timeout_(op_timeout), read_timeout_(read_timeout) {}

  // Takes over the links that an earlier process left open in the bridge. No request can be sent
  // until this job has ended.
  Xjob<> adopt_old_links();

  // The reference is valid until the next `on_turn`, and for as long as a request is in flight on
  // it.
  Link& to(const std::string& address) { return links_[address]; }
  // Call this before sending a request. It has the link opened if needed, and returns the link
  // number to address the request to. That is links::kNowhere if the request is to bounce.
  uint16_t prepare_send(Link& link, const std::string& address, xseg::Traffic traffic,
                        size_t bytes);
  // Call these too if it is a client's read.
  void on_read_sent(Link& link, size_t room);
  static void on_read_returned(Link& link) { --link.reads.in_flight; }
  // Calls `send` now, or once the link is open (invariant 4).
  template <typename Send>
  static void when_open(Link& link, Send send) {
    if (!link.is_opening) return send();
    link.held.emplace_back(send);
  }
  // Call this when that request has come back.
  void on_reply(Link& link, xseg::Traffic traffic, xseg::Status status) const;
  // Sends a request of the replication family to a node, with room for the command's `length`. It
  // reads `address` only before it first waits.
  Xjob<xseg::Result> call(const std::string& address, xseg::Command command,
                          items::ReplicationPayload fields);

  // Closes the link, which fails all its requests.
  void disconnect(const std::string& address);
  bool is_reachable(const std::string& address) const;
  // Whether `on_turn` should be called sooner than it has asked for.
  bool needs_turn() const { return !to_open_.empty() || (has_reads_ && !is_check_planned_); }
  // Opens links, and closes idle and stuck ones. It checks those at most once in 20 ms.
  void on_turn();

 private:
  xseg::Calls::Call ask_bridge(const xseg::Command& command) const;
  void open_links();
  Xjob<> open(Link& link, std::string address) const;
  void close(Link& link);
  void abandon_late_reads(Link& link) const;
  // Sends the bridge a control topic about the link.
  Xjob<> control(Link& link, links::BridgeCommand::Verb verb, std::string target = {}) const;
  Time timeout_for(const std::string& address, xseg::Traffic traffic) const;

  PeerContext& peer_;
  Time op_timeout_;
  std::optional<Time> read_timeout_;
  bool has_adopted_ = false;
  std::unordered_map<std::string, Link> links_;
  std::set<uint16_t> numbers_;  // The link numbers that are in use.
  std::vector<std::string> to_open_;
  Time next_check_{};
  bool is_check_planned_ = false;
  bool has_reads_ = false;  // Some may be in flight.
  // The address of every node in that version of the list, and whether the node is a member.
  Version listed_in_ = 0;
  std::unordered_map<std::string, bool> listed_;
};

}  // namespace replicator
