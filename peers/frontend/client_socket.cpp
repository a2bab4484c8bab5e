#include "peers/frontend/client_socket.hpp"

#include <sys/epoll.h>
#include <sys/socket.h>

#include <array>
#include <cerrno>

#include "peers/frontend/counters.hpp"

namespace frontend {
namespace {

constexpr size_t kLargestRead = size_t{128} << 10;

iovec piece(std::string_view bytes) { return {const_cast<char*>(bytes.data()), bytes.size()}; }

}  // namespace

void ClientSocket::note(uint32_t epoll_events) {
  hung_up_ |= (epoll_events & (EPOLLRDHUP | EPOLLHUP | EPOLLERR)) != 0;
  readable_ |= (epoll_events & EPOLLIN) != 0 || hung_up_;
  writable_ |= (epoll_events & (EPOLLOUT | EPOLLHUP | EPOLLERR)) != 0;
}

void ClientSocket::read(bytes::ByteBuffer& input, size_t wanted) {
  // Memory grows with what has arrived, not with what a client says that it will send.
  const size_t missing = wanted - std::min(wanted, input.size());
  const std::span<char> space =
      input.reserve(missing == 0 ? read_size_ : std::min(missing, kLargestRead));
  const ssize_t count = ::recv(fd(), space.data(), space.size(), 0);
  if (count <= 0) {
    readable_ = false;
    at_end_ = count == 0 || errno != EAGAIN;
    return;
  }
  const auto size = static_cast<size_t>(count);
  input.commit(size);
  counters_.add(Counter::kBytesRead, size);
  if (size == space.size()) {
    read_size_ = std::min(2 * read_size_, kLargestRead);
  } else {
    readable_ = hung_up_;  // A short read emptied the socket, but an end has no edge of its own.
  }
}

void ClientSocket::write(bytes::ByteBuffer& output, std::string_view more, std::string_view last) {
  const size_t total = output.size() + more.size() + last.size();
  size_t sent = broken_ ? total : 0;
  if (writable_ && sent < total) {
    std::array pieces{piece(output.view()), piece(more), piece(last)};
    msghdr message{};
    message.msg_iov = pieces.data();
    message.msg_iovlen = pieces.size();
    const ssize_t count = total == output.size()
                              ? ::send(fd(), output.view().data(), total, MSG_NOSIGNAL)
                              : ::sendmsg(fd(), &message, MSG_NOSIGNAL);
    broken_ = count < 0 && errno != EAGAIN;
    sent = static_cast<size_t>(std::max<ssize_t>(count, 0));
    writable_ = sent == total;
    counters_.add(Counter::kBytesWritten, sent);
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

}  // namespace frontend
