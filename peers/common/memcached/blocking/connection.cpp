#include "peers/common/memcached/blocking/connection.hpp"

#include <poll.h>
#include <sys/epoll.h>

#include <fmt/format.h>

namespace memcached::blocking {

Connection::Connection(const ConnectOptions& options, Waiter& waiter)
    : options_(options),
      waiter_(waiter),
      epoll_(xseg::checked(::epoll_create1(EPOLL_CLOEXEC), "create an epoll instance")) {}

void Connection::open(const std::function<void()>& handshake) {
  for (const net::Address& address : options_.addresses) {
    try {
      connect(address);
      return handshake();
    } catch (const xseg::Error&) {
      if (has_answered_ || &address == &options_.addresses.back()) throw;
      waiter_.check_interrupt();
    }
  }
}

void Connection::connect(const net::Address& address) {
  input_.clear();
  output_.clear();
  stream_.emplace(net::Stream::connect(address));
  if (stream_->is_broken()) return;
  if (options_.tls) stream_->use_tls_as_client(*options_.tls, options_.host);
  epoll_event event{.events = EPOLLIN | EPOLLOUT | EPOLLRDHUP | EPOLLET, .data = {}};
  xseg::checked(::epoll_ctl(epoll_.get(), EPOLL_CTL_ADD, stream_->fd(), &event), "watch a socket");
}

bool Connection::is_closed() const {
  pollfd socket{stream_->fd(), POLLRDHUP, 0};
  return stream_->at_end() || ::poll(&socket, 1, 0) == 1;
}

void Connection::throw_unexpected(std::string_view line) {
  has_failed_ = true;
  throw xseg::Error(fmt::format("{} gave an answer that no memcached would: {}", name(),
                                xseg::quoted(line.substr(0, 80))));
}

void Connection::throw_ended() const {
  const std::string failure = stream_->failure();
  const std::string why = failure.empty() ? "it closed the connection" : failure;
  if (has_answered_) throw xseg::Error("{} was lost: {}", name(), why);
  throw xseg::Error("{} cannot be reached: {}{}", name(), why, has_sent_ ? options_.advice : "");
}

void Connection::transfer(size_t wanted_input) {
  net::Stream& stream = *stream_;
  for (const Waiter::Clock::time_point start = Waiter::Clock::now();;) {
    if (stream.at_end() || stream.is_broken()) throw_ended();
    const size_t sent = stream.write(output_);
    const size_t received = stream.can_read() ? stream.read(input_, wanted_input) : 0;
    has_sent_ |= sent != 0;
    has_answered_ |= received != 0;
    if (sent + received != 0) return;
    if (stream.at_end() || stream.is_broken()) continue;
    if (!waiter_.wait(start, epoll_.get())) {
      has_failed_ = true;
      throw xseg::Error(fmt::format("{} was silent for {}", name(), waiter_.timeout_text()));
    }
    if (epoll_event event{}; ::epoll_wait(epoll_.get(), &event, 1, 0) == 1)
      stream.note(event.events);
  }
}

}  // namespace memcached::blocking
