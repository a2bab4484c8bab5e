#include "peers/frontend/client_socket.hpp"

#include <sys/epoll.h>
#include <sys/socket.h>

#include <array>
#include <cerrno>

#include "peers/frontend/counters.hpp"

namespace frontend {
namespace {

using Stop = security::TlsStream::Stop;

constexpr size_t kLargestRead = size_t{128} << 10;

iovec piece(std::string_view bytes) { return {const_cast<char*>(bytes.data()), bytes.size()}; }

}  // namespace

void ClientSocket::note(uint32_t epoll_events) {
  if (tls_) epoll_events |= EPOLLIN | EPOLLOUT;  // Either direction may be waiting for the other.
  hung_up_ |= (epoll_events & (EPOLLRDHUP | EPOLLHUP | EPOLLERR)) != 0;
  readable_ |= (epoll_events & EPOLLIN) != 0 || hung_up_;
  writable_ |= (epoll_events & (EPOLLOUT | EPOLLHUP | EPOLLERR)) != 0;
}

void ClientSocket::read(bytes::ByteBuffer& input, size_t wanted) {
  // Memory grows with what has arrived, not with what a client says that it will send.
  const size_t missing = wanted - std::min(wanted, input.size());
  const std::span<char> space = input.reserve(
      missing == 0 ? read_size_ : std::min(missing, std::max(kLargestRead, longest_input_)));
  const size_t size = tls_ ? receive_tls(*tls_, space) : receive(space);
  input.commit(size);
  longest_input_ = std::max(longest_input_, input.size());
  counters_.add(Counter::kBytesRead, size);
  had_traffic_ |= size != 0;
  if (size == space.size()) read_size_ = std::min(2 * read_size_, kLargestRead);
  if (size < read_size_ / 4) read_size_ = std::max(read_size_ / 2, kSmallestRead);
}

void ClientSocket::write(bytes::ByteBuffer& output, std::string_view more, std::string_view last) {
  if (tls_) {
    output.append(std::exchange(more, {}));
    output.append(std::exchange(last, {}));
  }
  const size_t total = output.size() + more.size() + last.size();
  size_t sent = broken_ ? total : 0;
  if (writable_ && sent < total) {
    sent = tls_ ? send_tls(*tls_, output.view()) : send(output.view(), more, last);
    writable_ = sent == total;
    counters_.add(Counter::kBytesWritten, sent);
    had_traffic_ |= sent != 0;
  }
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
}

size_t ClientSocket::receive(std::span<char> space) {
  const ssize_t count = ::recv(fd(), space.data(), space.size(), 0);
  at_end_ = count == 0 || (count < 0 && errno != EAGAIN);
  const auto size = static_cast<size_t>(std::max<ssize_t>(count, 0));
  // A short read emptied the socket, but an end has no edge of its own.
  readable_ = size == space.size() || (hung_up_ && size != 0);
  return size;
}

size_t ClientSocket::receive_tls(security::TlsStream& tls, std::span<char> space) {
  const auto [size, stop] = tls.read(space);
  readable_ = stop == Stop::kDone;
  at_end_ = stop == Stop::kEnded || stop == Stop::kFailed;
  if (stop == Stop::kFailed && !tls.has_shaken_hands()) counters_.add(Counter::kSslHandshakeErrors);
  return size;
}

size_t ClientSocket::send(std::string_view first, std::string_view more, std::string_view last) {
  std::array pieces{piece(first), piece(more), piece(last)};
  msghdr message{};
  message.msg_iov = pieces.data();
  message.msg_iovlen = pieces.size();
  const ssize_t count = more.empty() && last.empty()
                            ? ::send(fd(), first.data(), first.size(), MSG_NOSIGNAL)
                            : ::sendmsg(fd(), &message, MSG_NOSIGNAL);
  broken_ = count < 0 && errno != EAGAIN;
  return static_cast<size_t>(std::max<ssize_t>(count, 0));
}

size_t ClientSocket::send_tls(security::TlsStream& tls, std::string_view bytes) {
  const auto [size, stop] = tls.write(bytes);
  broken_ = stop == Stop::kEnded || stop == Stop::kFailed;
  return size;
}

}  // namespace frontend
