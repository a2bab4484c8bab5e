#include "peers/nbd/connection.hpp"

#include <sys/epoll.h>
#include <sys/socket.h>

#include <cerrno>

namespace nbd {
namespace {

constexpr size_t kMostOrders = 256;
constexpr size_t kBudgetBytes = size_t{8} << 20;
constexpr size_t kReceiveBytes = size_t{128} << 10;
constexpr unsigned kLongestNegotiationSeconds = 60;

}  // namespace

void Connection::on_ready(uint32_t events) {
  has_hung_up_ |= (events & (EPOLLRDHUP | EPOLLHUP | EPOLLERR)) != 0;
  may_receive_ |= has_hung_up_ || (events & EPOLLIN) != 0;
  may_send_ |= has_hung_up_ || (events & EPOLLOUT) != 0;
}

bool Connection::pump() {
  send();
  take_orders();
  if (may_receive_ && has_room()) {
    receive();
    take_orders();
  }
  return (may_receive_ && has_room()) || (may_send_ && !out_.empty());
}

void Connection::on_tick() {
  in_.trim();
  out_.trim();
  if (!codec_.is_negotiating() || ++seconds_negotiating_ < kLongestNegotiationSeconds) return;
  takes_orders_ = false;
  out_.clear();
}

bool Connection::has_room() const {
  return takes_orders_ && orders_ < kMostOrders && order_bytes_ + out_.size() < kBudgetBytes;
}

void Connection::take_orders() {
  for (std::optional<Order> order; has_room() && codec_.step(in_, order);) {
    if (order) scheduler_.adopt(serve(*order));
  }
  if (codec_.is_over()) takes_orders_ = false;
}

// A short read has emptied the socket, and more bytes will bring a new edge. An end will not.
void Connection::receive() {
  const std::span<char> room = in_.reserve(kReceiveBytes);
  const ssize_t count = ::recv(fd(), room.data(), room.size(), 0);
  if (count > 0) {
    in_.commit(static_cast<size_t>(count));
    may_receive_ = has_hung_up_ || static_cast<size_t>(count) == room.size();
  } else if (count < 0 && (errno == EAGAIN || errno == EINTR)) {
    may_receive_ = errno == EINTR;
  } else {
    takes_orders_ = false;
  }
}

void Connection::send() {
  if (is_broken_) out_.clear();
  if (!may_send_ || out_.empty()) return;
  const ssize_t count = ::send(fd(), out_.view().data(), out_.size(), MSG_NOSIGNAL);
  if (count >= 0) {
    out_.consume(static_cast<size_t>(count));
  } else if (errno == EAGAIN) {
    may_send_ = false;
  } else if (errno != EINTR) {
    is_broken_ = true;
    takes_orders_ = false;
  }
}

// A write keeps its payload, in case it has to be sent again.
Xjob<> Connection::serve(Order order) {
  std::string data(order.payload);
  if (order.type == wire::Type::kRead) data.resize(order.length);
  ++orders_;
  order_bytes_ += data.size();
  const xseg::Status status = co_await striper_.carry_out(order, data);
  --orders_;
  order_bytes_ -= data.size();
  striper_.count(order, status);
  codec_.reply(order, status, data);
}

}  // namespace nbd
