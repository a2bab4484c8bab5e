#include "peers/common/net/stream.hpp"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/epoll.h>
#include <sys/socket.h>

#include <array>
#include <cerrno>
#include <system_error>

namespace net {
namespace {

using Stop = security::TlsStream::Stop;

constexpr size_t kLargestRead = size_t{128} << 10;

iovec piece(std::string_view bytes) { return {const_cast<char*>(bytes.data()), bytes.size()}; }

}  // namespace

Stream Stream::connect(const Address& address, xseg::Fd socket) {
  Stream stream(std::move(socket));
  const int on = 1;
  const bool is_under_way =
      stream.fd_ &&
      (address.is_path() ||
       ::setsockopt(stream.fd(), IPPROTO_TCP, TCP_NODELAY, &on, sizeof on) == 0) &&
      (::connect(stream.fd(), address.get(), address.size) == 0 || errno == EINPROGRESS);
  if (!is_under_way) stream.error_ = errno;
  stream.at_end_ = stream.broken_ = !is_under_way;
  return stream;
}

void Stream::stop_writing() {
  if (tls_) tls_->send_close_notify();
  ::shutdown(fd(), SHUT_WR);
}

std::string Stream::failure() const {
  if (error_ != 0) return std::generic_category().message(error_);
  return tls_ ? tls_->failure() : std::string();
}

void Stream::note(uint32_t epoll_events) {
  if (tls_) epoll_events |= EPOLLIN | EPOLLOUT;  // A TLS read may wait for a write, or the reverse.
  hung_up_ |= (epoll_events & (EPOLLRDHUP | EPOLLHUP | EPOLLERR)) != 0;
  readable_ |= (epoll_events & EPOLLIN) != 0 || hung_up_;
  writable_ |= (epoll_events & (EPOLLOUT | EPOLLHUP | EPOLLERR)) != 0;
}

size_t Stream::read(bytes::ByteBuffer& input, size_t wanted) {
  // The buffer grows with the bytes that have arrived, and not with a size that the peer announces.
  const size_t missing = wanted - std::min(wanted, input.size());
  const std::span<char> space = input.reserve(
      missing == 0 ? read_size_ : std::min(missing, std::max(kLargestRead, longest_input_)));
  const size_t size = tls_ ? receive_tls(*tls_, space) : receive(space);
  input.commit(size);
  longest_input_ = std::max(longest_input_, input.size());
  had_traffic_ |= size != 0;
  if (size == space.size()) read_size_ = std::min(2 * read_size_, kLargestRead);
  if (size < read_size_ / 4) read_size_ = std::max(read_size_ / 2, kSmallestRead);
  return size;
}

size_t Stream::write(bytes::ByteBuffer& output, std::string_view more, std::string_view last) {
  if (tls_) {
    output.append(std::exchange(more, {}));
    output.append(std::exchange(last, {}));
  }
  const size_t total = output.size() + more.size() + last.size();
  size_t moved = 0;
  if (writable_ && !broken_ && total != 0) {
    moved = tls_ ? send_tls(*tls_, output.view()) : send(output.view(), more, last);
    writable_ = moved == total;
    had_traffic_ |= moved != 0;
  }
  size_t sent = broken_ ? total : moved;
  const auto take_sent = [&sent](size_t most) {
    const size_t taken = std::min(sent, most);
    sent -= taken;
    return taken;
  };
  output.consume(take_sent(output.size()));
  more.remove_prefix(take_sent(more.size()));
  last.remove_prefix(take_sent(last.size()));
  output.reserve(more.size() + last.size());
  output.append(more);
  output.append(last);
  return moved;
}

// Checks the result of a send or receive, and keeps the first errno.
bool Stream::has_failed(ssize_t count) {
  if (count >= 0 || errno == EAGAIN) return false;
  if (error_ == 0) error_ = errno;
  return true;
}

size_t Stream::receive(std::span<char> space) {
  const ssize_t count = ::recv(fd(), space.data(), space.size(), 0);
  at_end_ = count == 0 || has_failed(count);
  const auto size = static_cast<size_t>(std::max<ssize_t>(count, 0));
  // A short read has emptied the socket. But after a hang-up, no new edge will report the end of
  // file, so read again.
  readable_ = size == space.size() || (hung_up_ && size != 0);
  return size;
}

size_t Stream::receive_tls(security::TlsStream& tls, std::span<char> space) {
  // A read may finish the handshake that a write is waiting for.
  writable_ |= !tls.is_handshake_done();
  const auto [size, stop] = tls.read(space);
  readable_ = stop == Stop::kDone;
  at_end_ = stop == Stop::kEnded || stop == Stop::kFailed;
  return size;
}

size_t Stream::send(std::string_view first, std::string_view more, std::string_view last) {
  std::array pieces{piece(first), piece(more), piece(last)};
  msghdr message{};
  message.msg_iov = pieces.data();
  message.msg_iovlen = pieces.size();
  const ssize_t count = more.empty() && last.empty()
                            ? ::send(fd(), first.data(), first.size(), MSG_NOSIGNAL)
                            : ::sendmsg(fd(), &message, MSG_NOSIGNAL);
  broken_ = has_failed(count);
  return static_cast<size_t>(std::max<ssize_t>(count, 0));
}

size_t Stream::send_tls(security::TlsStream& tls, std::string_view bytes) {
  const bool was_in_handshake = !tls.is_handshake_done();
  const auto [size, stop] = tls.write(bytes);
  readable_ |= was_in_handshake && stop != Stop::kBlocked;
  broken_ = stop == Stop::kEnded || stop == Stop::kFailed;
  return size;
}

}  // namespace net
