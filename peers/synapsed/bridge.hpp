#pragma once

#include <map>
#include <memory>
#include <set>

#include "peers/common/net/acceptor.hpp"
#include "peers/synapsed/credentials.hpp"
#include "peers/synapsed/dialer.hpp"
#include "peers/synapsed/gate.hpp"
#include "peers/synapsed/link.hpp"
#include "peers/synapsed/link_file.hpp"
#include "xseg/peer.hpp"

namespace synapsed {

// The peer: it keeps the links by their numbers, and gives each its connections.
//
// A link has at most one connection. When its sender comes again, the old one is closed before the
// new one's Hello is answered, so nothing more of the old is ever read.
//
// A relayed request may wait for others to cross, in either direction, such as its copy. So a
// bridge that is stopping first refuses new ones, and until the old ones are answered it carries
// all else, and still makes connections.
class Bridge final : public xseg::Peer, private Connection::Owner {
 public:
  // All three outlive it.
  Bridge(const Settings& settings, const Credentials& credentials, std::vector<int> listeners)
      : settings_(settings), credentials_(credentials), listeners_(std::move(listeners)) {}

  void on_start() override;
  void on_request(xseg::Request request) override;
  void on_reply(const xseg::Request& reply) override { gate_->take_reply(reply); }
  bool on_turn() override;
  void on_tick() override;
  void on_stop() override;
  bool needs_requests() const override;
  bool is_finished() const override;
  std::chrono::microseconds time_to_drain() const override { return settings_.timeout; }

 private:
  struct Neighbour;
  // A connection, and its place here.
  struct Line final : Connection {
    using Connection::Connection;

    Neighbour* neighbour = nullptr;  // Of one that was accepted, from its Hello on.
    std::optional<Gate::Visitor> visitor;
    int64_t up_since_ns = 0;
    bool is_scheduled = false;
    bool was_attached = false;  // It has had a neighbour.
  };
  struct Neighbour {
    Neighbour(uint16_t its_number, xseg::Loop& loop, const Settings& settings)
        : number(its_number), link(loop, settings) {}

    uint16_t number;
    Link link;
    std::optional<Dialer> dialer;  // Unless the other side dials.
    Line* line = nullptr;
    // As of its last connection.
    std::string sender;
    std::string name;
    std::string address;
    std::string problem;
    bool was_refused = false;
    bool was_used = false;  // This process has had requests for it.
  };

  void schedule(Connection& connection) override;
  void on_hello(Connection& connection) override;
  void on_up(Connection& connection) override;
  void on_closing(Connection& connection) override;
  void on_message(Connection& connection, const Parser::Piece& message) override;

  void serve_lines();
  bool is_closing() const { return is_stopping_ && !needs_requests(); }
  void close_links();
  void accept(xseg::Fd socket);
  void dial(Neighbour& neighbour);
  Line& add_line(net::Stream stream, std::string address, std::optional<uint16_t> dialed_as);
  Neighbour* neighbour_for(const Line& accepted);
  bool try_to_keep(uint16_t number, const std::string& sender);
  void detach(Line& line);
  void note_problem(Neighbour& neighbour, const std::string& problem);
  void note_stranger(const Line& line);
  void remove(Line& line);
  void keep_time();
  void publish();

  // These throw xseg::Error.
  std::string obey(std::string_view topic);
  void open(uint16_t number, const std::string& place);
  void close(uint16_t number);
  std::string report() const;

  const Settings& settings_;
  const Credentials& credentials_;
  std::vector<int> listeners_;
  std::optional<Connection::Home> home_;
  std::optional<net::Acceptor> acceptor_;
  std::optional<Gate> gate_;
  std::optional<LinkFile> link_file_;
  std::map<uint16_t, Neighbour> neighbours_;
  std::vector<std::unique_ptr<Line>> lines_;  // The oldest first.
  std::vector<Line*> scheduled_;
  std::vector<Line*> being_served_;
  std::set<std::string> recent_complaints_;
  int64_t due_ns_ = 0;
  bool is_stopping_ = false;
};

}  // namespace synapsed
