// What a Connection reports of its commands: their latency, their errors, and the lines of `watch`.

#include "peers/frontend/connection.hpp"
#include "peers/frontend/frontend.hpp"

namespace frontend {

[[gnu::noinline]] void Connection::record(const CommandTimer::Counts& commands,
                                          uint32_t arrival_us) {
  const uint32_t time_us =
      CommandTimer::time_of(frontend_.loop().binding().segment().now_ns()) - arrival_us;
  for (size_t kind = 0; kind < commands.size(); ++kind) {
    if (commands[kind] == 0) continue;
    frontend_.histograms().add(kind, time_us, commands[kind]);
    info_.counts.commands += commands[kind];
  }
}

[[gnu::noinline]] void Connection::on_observed_reply(const xseg::Request& reply) {
  if (watcher_) return watcher_->on_reply(reply.result(), frontend_.loop().now_ns());
  had_reply_ = true;
  reply_ = &reply;
  session_.on_reply(reply.tag(), reply.key(), reply.result());
  reply_ = nullptr;
}

[[gnu::noinline]] void Connection::observe_closely(const Answer& answer) {
  count_error(error_kind_of(answer));
  if (!is_observed_ || answer.format.is_counted) return;
  PrefixStats& prefixes = frontend_.shared().prefixes;
  if (prefixes.is_on() && answer.is_in_stats())
    prefixes.count(answer.op, answer.key, answer.result.status);
  frontend_.logger().log_answer(client(), answer,
                                reply_ != nullptr ? reply_->command() : xseg::Command{});
}

[[gnu::noinline]] void Connection::observe(const Action& action, const Codec& codec) {
  const Failure failure = failure_of(action, codec);
  if (failure.kind == ErrorKind::kNone) return;
  note_failure(failure, codec.last_command());
  if (action.format.too_large)
    frontend_.logger().log_too_large(client(), action.command.op, action.command.key);
  if (action.kind == Action::Kind::kClose) close_reason_ = "error";
}

// Observes one step of an admin command, and arranges to observe the later ones.
AdminStep Connection::observed(AdminStep step, std::string_view command) {
  if (step.watches.kinds != 0 && !start_watching(step.watches, watch::Hub::kMaxWatchers))
    step = {{AdminReply::Kind::kRefusal, "WATCHER_TOO_MANY log watcher limit reached"}};
  note_failure(failure_of(step.reply), command);
  note_failure(failure_of(step.silenced_reply), command);
  update_is_observed();  // The command may have been `stats detail on`.
  if (!step.next) {
    timer().add(latency::Kind::kOther);
    return step;
  }
  step.next = [this, next = std::move(step.next),
               kept = std::string(command.substr(0, watch::Logger::kShownBytes))](
                  const xseg::Result& answer) { return observed(next(answer), kept); };
  return step;
}

void Connection::note_failure(const Failure& failure, std::string_view command) {
  count_error(failure.kind);
  if (failure.kind == ErrorKind::kMalformed)
    frontend_.logger().log_malformed(client(), failure.message, command);
}

void Connection::count_error(ErrorKind kind) {
  if (kind == ErrorKind::kNone) return;
  const xseg::Counters counters = endpoint_.counters();
  if (kind == ErrorKind::kOutage) return counters.add(Counter("outage_misses"));
  info_.counts.errors += 1;
  counters.add(kind == ErrorKind::kServer ? Counter("server_errors") : Counter("client_errors"));
  if (kind == ErrorKind::kMalformed) counters.add(Counter("malformed_commands"));
}

void Connection::log_opened() { frontend_.logger().log_opened(client()); }

void Connection::log_closed(bool is_stopping) {
  if ((frontend_.shared().watchers.kinds() & watch::kConnections) == 0) return;
  const std::string failure = socket_.failure();
  const char* const reason = close_reason_ != nullptr         ? close_reason_
                             : is_stopping || is_half_closed_ ? "shutdown"
                             : failure.empty()                ? "normal"
                                                              : "error";
  frontend_.logger().log_closed(client(), reason,
                                failure.starts_with("TLS") ? failure : std::string());
}

}  // namespace frontend
