#include "peers/nbd/connection.hpp"

namespace nbd {
namespace {

constexpr size_t kMaxCommands = 256;
constexpr size_t kBudgetBytes = size_t{8} << 20;
constexpr unsigned kLongestNegotiationSeconds = 60;

}  // namespace

bool Connection::pump() {
  stream_.write(out_);
  if (stream_.is_broken()) takes_commands_ = false;
  take_commands();
  if (stream_.can_read() && is_within_budget()) {
    stream_.read(in_, 0);
    take_commands();
    if (stream_.at_end()) takes_commands_ = false;
  }
  return (stream_.can_read() && is_within_budget()) || (stream_.can_write() && !out_.empty());
}

void Connection::on_tick() {
  in_.trim();
  out_.trim();
  if (!codec_.is_negotiating() || ++seconds_negotiating_ < kLongestNegotiationSeconds) return;
  takes_commands_ = false;
  out_.clear();
}

bool Connection::is_within_budget() const {
  return takes_commands_ && commands_ < kMaxCommands && command_bytes_ + out_.size() < kBudgetBytes;
}

void Connection::take_commands() {
  for (std::optional<Command> command; is_within_budget() && codec_.step(in_, command);)
    if (command) loop_.spawn(serve(*command));
  if (codec_.is_ended()) takes_commands_ = false;
}

// A write's payload is copied, since the input buffer moves on and a piece may have to be retried.
xseg::Xjob<> Connection::serve(Command command) {
  std::string data(command.payload);
  if (command.type == wire::Type::kRead) data.resize(command.length);
  ++commands_;
  command_bytes_ += data.size();
  const xseg::Status status = co_await execute(loop_, command, data);
  --commands_;
  command_bytes_ -= data.size();
  count_command(loop_.counters(), command, status);
  codec_.reply(command, status, data);
}

}  // namespace nbd
