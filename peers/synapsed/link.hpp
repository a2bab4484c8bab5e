#pragma once

#include <deque>

#include "peers/synapsed/connection.hpp"
#include "peers/synapsed/credit.hpp"
#include "peers/synapsed/messages.hpp"
#include "xseg/request.hpp"

namespace synapsed {

inline bool is_relayed(const xseg::Request& request) {
  return is_relayed(request.fencing_token(), request.traffic());
}

// The outbound side of a link: the requests that this bridge sends to one other bridge. It outlives
// the link's connections.
//
// Invariants:
//  1. A class's requests are sent in the order in which they came, each at most once.
//  2. A request waits here while its class has no credit, or the link is down or draining, and
//     holds its originator's slot meanwhile. There is no other queue, so a slow link slows the
//     originators.
//  3. Once the other side has been silent for the timeout, all requests have failed, and new ones
//     fail at once.
//  4. After the link has lost a connection or failed a relayed request, it fails every relayed
//     request until `allow_relayed`. So none overtakes an earlier one that its node is about to
//     retry. Abandoned reads do not count.
class Link {
 public:
  // The link starts down, and its timeout starts now.
  Link(xseg::Loop& loop, const Settings& settings);

  // Sends or queues a request. The link answers it, with the other side's reply or with an error.
  void send(xseg::Request request);
  void take_reply(xseg::Traffic traffic, std::string_view message);

  // The connection must stay valid until `on_disconnected`.
  void on_connected(Connection& connection);
  // Keeps new requests for the next connection, and ends this one when none is in flight.
  void drain();
  // Fails the requests in flight. Waiting requests stay until the timeout.
  void on_disconnected();
  // Fails the waiting requests, and all new ones until the link is up again.
  void give_up();
  // Fails the waiting relayed requests, and all new ones until `allow_relayed`.
  void refuse_relayed();
  // Fails the relayed reads that wait or are in flight. Their replies will be ignored.
  void abandon_relayed_reads();
  void allow_relayed() { refuses_relayed_ = false; }

  bool is_up() const { return connection_ != nullptr; }
  bool has_relayed() const;  // Whether a relayed request is in flight.
  size_t in_flight() const;
  size_t waiting() const;

 private:
  struct Sent {
    std::optional<xseg::Request> request;  // Empty while the id is free, or `is_abandoned`.
    uint64_t end = 0;                      // From FrameWriter::add.
    uint32_t room = 0;
    bool is_refused = false;  // The value was too large, so a delete was sent instead.
    bool is_abandoned = false;
  };
  struct Class {
    std::deque<xseg::Request> waiting;
    std::vector<Sent> sent;  // By id.
    std::vector<uint16_t> free_ids;
    Credit credit;
  };

  bool try_to_send(xseg::Traffic traffic, xseg::Request& request);
  void fail_waiting(bool (*is_chosen)(const xseg::Request&));
  void close_if_drained();
  void send_waiting(xseg::Traffic traffic);
  void answer(const Sent& sent, xseg::Request request, xseg::Result result);
  void refuse_as_too_large(xseg::Request request);
  void fail(xseg::Request request, bool may_have_run);

  xseg::Loop& loop_;
  const Settings& settings_;
  Connection* connection_ = nullptr;
  std::array<Class, wire::kClasses> classes_;
  xseg::Timer give_up_timer_{[this] { give_up(); }};  // Set while the link is down.
  bool is_draining_ = false;
  bool has_given_up_ = false;
  bool refuses_relayed_ = false;
  bool has_logged_limit_ = false;
};

}  // namespace synapsed
