#pragma once

#include <fmt/core.h>

#include "peers/common/clients/address.hpp"
#include "peers/frontend/protocol/action.hpp"
#include "peers/frontend/watch/hub.hpp"
#include "xseg/counters.hpp"
#include "xseg/segment.hpp"

namespace frontend::watch {

// The connection that a line is about.
struct Client {
  int fd;
  const clients::Address& address;
};

// Makes one thread's lines for `watch`, in memcached's formats, and gives them to the hub in
// batches. Each method does nothing unless someone watches its kind.
class Logger {
 public:
  // Of a malformed command, a line shows this many bytes.
  static constexpr size_t kShownBytes = 256;

  // The hub and the segment must outlive the logger.
  Logger(Hub& hub, const xseg::Segment& segment, xseg::Counters counters)
      : hub_(hub), segment_(segment), counters_(counters) {}

  // `command` has the arguments of the answer's request, where those are known.
  void log_answer(const Client& client, const Answer& answer, const xseg::Command& command);
  // For a store whose value is over the limit.
  void log_too_large(const Client& client, xseg::Op op, std::string_view key);
  void log_malformed(const Client& client, std::string_view error, std::string_view command);
  void log_opened(const Client& client);
  // `tls_error` may be empty.
  void log_closed(const Client& client, std::string_view reason, std::string_view tls_error);

  // These two make lines for one watcher. `page` answers items::kEvictionsTopic with `cursor`, and
  // the result is the next cursor.
  uint64_t send_evictions(Hub::Subscription& to, uint64_t cursor, std::string_view page);
  void send_hand_over(Hub::Subscription& to);

  // Call this at the end of each round.
  void flush() {
    if (!batch_.lines.empty()) publish();
  }
  // Frees the memory of the batch, if nobody watches.
  void trim();

 private:
  template <typename... Fields>
  void append(Kind kind, fmt::format_string<Fields...> format, Fields&&... fields);
  template <typename... Fields>
  void log(Kind kind, fmt::format_string<Fields...> format, Fields&&... fields);
  bool is_watched(Kind kind) const { return (hub_.kinds() & kind) != 0; }
  void log_fetch(const Client& client, const Answer& answer);
  void log_store(const Client& client, const Answer& answer, const xseg::Command& command);
  void log_deletion(const Client& client, const Answer& answer);
  void publish();
  void finish_batch(Hub::Delivery delivery);

  Hub& hub_;
  const xseg::Segment& segment_;
  xseg::Counters counters_;
  Batch batch_;
};

}  // namespace frontend::watch
