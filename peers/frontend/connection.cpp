#include "peers/frontend/connection.hpp"

#include "peers/frontend/frontend.hpp"

namespace frontend {
namespace {

using Needs = Session::Needs;

constexpr int kStepsPerTurn = 4;

}  // namespace

Connection::Connection(Frontend& frontend, uint32_t stream, xseg::Fd socket)
    : frontend_(frontend),
      stream_(stream),
      socket_(std::move(socket), frontend.loop().counters()),
      session_(*this, frontend.loop().counters(), frontend.shared().settings.largest_value) {}

Connection::Outcome Connection::serve(xseg::Seconds now) {
  was_served_ = true;
  for (int step = 0; !socket_.is_broken(); ++step) {
    if (step == kStepsPerTurn) return Outcome::kHasMore;
    if (needs_ == Needs::kInput && socket_.can_read())
      socket_.read(input_, session_.wanted_input());
    advance(now);
    if (needs_ == Needs::kInput && socket_.can_read()) continue;
    if (!flush() || needs_ != Needs::kProgress) break;
  }
  if (socket_.is_broken())
    return session_.in_flight() == 0 ? Outcome::kFinished : Outcome::kWaiting;
  if (needs_ == Needs::kPool) return Outcome::kStarved;
  const bool is_over = needs_ == Needs::kEnd || (needs_ == Needs::kInput && socket_.at_end());
  return is_over && session_.has_answered_all() && session_.output().empty() ? Outcome::kFinished
                                                                             : Outcome::kWaiting;
}

void Connection::on_ready(uint32_t events) {
  socket_.note(events);
  frontend_.schedule(*this);
}

void Connection::on_tick() {
  if (std::exchange(was_served_, false)) return;
  session_.trim();
  if (needs_ == Needs::kInput) input_.trim();
}

void Connection::advance(xseg::Seconds now) {
  std::string_view rest = input_.view();
  needs_ = session_.advance(rest, now);
  input_.consume(input_.size() - rest.size());
}

// True if some output went. A little of it waits for the replies that are on their way, so that a
// batch of commands costs one system call.
bool Connection::flush() {
  bytes::ByteBuffer& output = session_.output();
  const size_t before = output.size();
  if (before == 0 || (session_.in_flight() != 0 && before < Session::kBudget / 4)) return false;
  socket_.write(output);
  return output.size() < before;
}

xseg::KeyHash Connection::hash(std::string_view key) {
  return frontend_.loop().binding().segment().hash(key);
}

bool Connection::submit(xseg::Submission& submission) {
  submission.stream = stream_;
  return frontend_.submit_for(*this, submission);
}

void Connection::send_through(std::string_view value, std::string_view tail) {
  socket_.write(session_.output(), value, tail);
}

std::vector<memcached::Stat> Connection::stats(std::string_view downstream) {
  return frontend_.shared().statistics.report(frontend_.loop(), downstream);
}

void Connection::reset_stats(std::string_view downstream) {
  frontend_.shared().statistics.reset(frontend_.loop(), downstream);
}

}  // namespace frontend
