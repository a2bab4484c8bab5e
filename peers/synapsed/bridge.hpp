#pragma once

#include <map>
#include <memory>
#include <random>
#include <set>

#include "peers/common/links/topics.hpp"
#include "peers/common/net/acceptor.hpp"
#include "peers/synapsed/credentials.hpp"
#include "peers/synapsed/inbound_queue.hpp"
#include "peers/synapsed/link.hpp"
#include "peers/synapsed/link_numbers.hpp"
#include "xseg/peer.hpp"

namespace synapsed {

// One thread of the synapsed peer. It keeps the links whose numbers belong to it, dials their
// connections, and answers the control topics of peers/common/links. The first thread also accepts
// connections, and gives each to its link's thread once the Hello has said which link it is.
//
// A link has at most one connection. When the same sender connects again, the old connection is
// closed before the new Hello is answered, so nothing more is read from the old one.
//
// A relayed request may depend on other requests crossing in either direction, such as the copy of
// a write. So a stopping bridge first refuses new relayed requests. Until the old ones are
// answered, it still carries all other requests and makes connections.
class Bridge final : public xseg::Peer, private Connection::Owner {
 public:
  // What the threads of a process share.
  struct Shared {
    Shared(const xseg::Binding& binding, const Settings& its_settings,
           const Credentials& its_credentials);

    const Settings& settings;
    const Credentials& credentials;
    const uint64_t process;  // See wire::Hello.
    LinkNumbers numbers;
    Orphans orphans;
    std::vector<Bridge*> threads;
    std::atomic<unsigned> relaying_threads;  // Those that may still have relayed requests.
  };

  // `shared` and the sockets must outlive the bridge.
  Bridge(Shared& shared, unsigned thread, std::vector<int> listeners)
      : shared_(shared), thread_(thread), listeners_(std::move(listeners)) {
    shared.threads[thread] = this;
  }

  void on_start() override;
  void on_request(xseg::Request request) override;
  void on_reply(const xseg::Request& reply) override { inbound_->take_reply(reply); }
  bool on_turn() override;
  void on_tick() override;
  void on_stop() override;
  bool needs_requests() const override { return shared_.relaying_threads != 0; }
  bool is_finished() const override;
  std::chrono::microseconds time_to_drain() const override { return settings_.timeout; }

 private:
  struct LinkState;
  // A connection, with what the bridge tracks about it.
  struct LinkConnection final : Connection {
    using Connection::Connection;

    LinkState* state = nullptr;  // Null for an accepted connection until its Hello.
    std::optional<InboundQueue::Source> source;
    Bridge* moves_to = nullptr;  // The thread of its link, if that is another.
    bool is_scheduled = false;
    bool was_attached = false;  // It was detached from a link, so its failure is already counted.
  };
  // Everything that the bridge keeps for one link number. It outlives the link's connections.
  struct LinkState {
    LinkState(uint16_t its_number, xseg::Loop& loop, const Settings& settings)
        : number(its_number), link(loop, settings), disconnects(loop.scheduler()) {}

    uint16_t number;
    Link link;
    LinkConnection* connection = nullptr;
    // The next five describe the link's latest connection.
    std::string sender;
    std::string name;
    std::string address;
    std::string problem;
    bool was_refused = false;
    bool was_used = false;            // This process has had requests for the link.
    int64_t up_since_ns = INT64_MAX;  // When its last connection came up, if it did.
    xtypes::Xwaitq disconnects;
    std::optional<xtypes::Xjob<>> dialer;  // Runs `keep_dialing`, if this side dials the link.
  };

  void schedule(Connection& base) override;
  void on_hello(Connection& base) override;
  void on_up(Connection& base) override;
  void on_closing(Connection& base) override;
  void on_message(Connection& base, const Parser::Event& message) override;

  bool is_closing() const { return is_stopping_ && !needs_requests(); }
  void note_if_done_relaying();
  void close_links();
  Bridge& thread_of(uint16_t link) const {
    return *shared_.threads[xseg::thread_for_link(link, shared_.threads.size())];
  }
  void hand_over(LinkConnection& connection);
  std::unique_ptr<LinkConnection> extract(const LinkConnection& connection);
  void accept(xseg::Fd socket);
  xtypes::Xjob<> keep_dialing(LinkState& state, std::string host, uint16_t port);
  void dial(LinkState& state, const std::string& host, const net::Address& address);
  LinkConnection& add_connection(net::Stream stream, std::string address,
                                 std::optional<uint16_t> dialed_as);
  LinkState& add_link(uint16_t number) {
    return links_.try_emplace(number, number, loop(), settings_).first->second;
  }
  bool try_to_reserve(uint16_t number, const std::string& sender);
  void detach(LinkConnection& connection);
  void log_problem(LinkState& state, const std::string& problem);
  void log_refusal(const LinkConnection& connection);
  void remove(LinkConnection& connection);
  void publish_health();

  xtypes::Xjob<> answer_topic(xseg::Request request);
  // These three throw xseg::Error. The link must be this thread's.
  void run_command(const links::BridgeCommand& command);
  void open(uint16_t number, const std::string& target);
  void close(uint16_t number);
  void add_reports(std::vector<links::Report>& reports) const;

  Shared& shared_;
  const Settings& settings_ = shared_.settings;
  unsigned thread_;
  std::vector<int> listeners_;
  std::optional<Connection::Context> context_;
  std::optional<net::Acceptor> acceptor_;
  std::optional<InboundQueue> inbound_;
  std::map<uint16_t, LinkState> links_;
  std::vector<std::unique_ptr<LinkConnection>> connections_;  // The oldest first.
  std::vector<LinkConnection*> scheduled_;
  std::vector<LinkConnection*> being_served_;
  std::set<std::string> recent_refusals_;
  std::minstd_rand jitter_{std::random_device()()};
  bool is_stopping_ = false;
  bool is_done_relaying_ = false;
};

}  // namespace synapsed
