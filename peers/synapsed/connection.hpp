#pragma once

#include <vector>

#include "peers/synapsed/clock_offset.hpp"
#include "peers/synapsed/frame_writer.hpp"
#include "peers/synapsed/parser.hpp"
#include "peers/synapsed/settings.hpp"
#include "xseg/loop.hpp"

namespace synapsed {

// One TCP connection to another bridge: its handshake, heartbeats, timeout and frames.
//
// Each side answers the other's preamble with a Hello, and the other's Hello with a Heartbeat. A
// side sends messages only after it has received that Heartbeat, which proves that its Hello
// arrived.
//
// A stopping side sends a Closing once its own requests are answered. The other side then sends no
// more requests, and closes the connection when those that it has sent are answered.
class Connection : public xseg::Watcher {
 public:
  // Receives a connection's events. A callback may `fail` the connection, but must not destroy it.
  class Owner {
   public:
    // The connection needs a call of `serve`, or has failed.
    virtual void schedule(Connection& connection) = 0;
    // The connection reads nothing more until `answer_hello`.
    virtual void on_hello(Connection& connection) = 0;
    virtual void on_up(Connection& connection) = 0;
    virtual void on_closing(Connection& connection) = 0;
    virtual void on_message(Connection& connection, const Parser::Event& message) = 0;

   protected:
    ~Owner() = default;
  };
  enum class CloseReason : uint8_t {
    kFault,
    kRefusal,  // The other side answered, but its TLS settings or protocol do not match ours.
    kClose,    // The other side closed the connection cleanly.
  };
  // What all connections of a thread share.
  struct Context {
    Owner& owner;
    xseg::Loop& loop;
    const Settings& settings;
    uint64_t process;
  };

  // `dialed_as` is the link's number, if this side dialed.
  Connection(const Context& context, net::Stream stream, std::string address,
             std::optional<uint16_t> dialed_as);
  virtual ~Connection() = default;

  void on_ready(uint32_t events) override;
  // Goes on with the handshake after `on_hello`.
  void answer_hello();
  // These move the connection to another thread, between `on_hello` and `answer_hello`.
  void leave_thread();
  void join_thread(const Context& context);
  // Does a bounded amount of reading and writing, and schedules itself again if input is left.
  void serve();
  // Frees idle buffers.
  void trim();
  // Stops all I/O, and schedules the connection for removal. Only the first reason is kept.
  void fail(std::string_view why);

  // Sends a Closing, at most once. It may be called from `on_hello` on.
  void send_closing();
  bool has_sent_closing() const { return has_sent_closing_; }
  // Queues a message, and returns what FrameWriter::add does.
  uint64_t send(xseg::Traffic traffic, std::string_view header, std::string_view key,
                std::string_view value);
  const FrameWriter& writer() const { return writer_; }

  const std::string& address() const { return address_; }
  bool was_dialed() const { return dialed_as_.has_value(); }
  bool has_failed() const { return !failure_.empty(); }
  const std::string& failure() const { return failure_; }
  CloseReason close_reason() const { return close_reason_; }
  // When bytes last arrived. Until the connection is up, when it was created.
  int64_t last_received_ns() const { return last_received_ns_; }

  // The other bridge's name. This and the next four are valid from `on_hello` on.
  const std::string& name() const { return name_; }
  // Identifies the other end of the link. It stays the same when the link reconnects.
  const std::string& sender() const { return sender_; }
  uint16_t version() const { return parser_.version(); }
  size_t largest_value() const { return largest_value_; }
  const ClockOffset& offset() const { return offset_; }

 private:
  void on_timer();
  bool may_read() const { return !has_failed() && !is_hello_pending_; }
  void receive();
  void parse();
  void take(const Parser::Event& event);
  void take_hello(std::string_view bytes);
  void take_heartbeat(std::string_view bytes);
  void send_hello();
  void send_heartbeat();
  void fail_at_end();
  int64_t clock_ns() const { return context_->loop.binding().segment().now_ns(); }

  const Context* context_;
  net::Stream stream_;
  std::string address_;
  std::optional<uint16_t> dialed_as_;
  bytes::ByteBuffer input_;
  Parser parser_;
  FrameWriter writer_{stream_};
  std::string failure_;
  CloseReason close_reason_ = CloseReason::kFault;

  std::string name_;
  std::string sender_;
  size_t largest_value_ = 0;
  ClockOffset offset_;
  bool is_hello_pending_ = false;
  bool is_up_ = false;
  bool has_sent_closing_ = false;
  int64_t last_received_ns_;  // Not advanced during the handshake, so that a slow one times out.
  int64_t heartbeat_interval_ns_ = 0;
  int64_t next_heartbeat_ns_ = INT64_MAX;
  xseg::Timer timer_{[this] { on_timer(); }};
};

}  // namespace synapsed
