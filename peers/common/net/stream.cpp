#include "peers/common/net/stream.hpp"

#include <linux/sockios.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

#include <array>
#include <cerrno>
#include <climits>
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

size_t Stream::read(bytes::ByteBuffer& input, size_t wanted, size_t most) {
  // The buffer grows with the bytes that have arrived, and not with a size that the peer announces.
  const size_t missing = wanted - std::min(wanted, input.size());
  const size_t allowed = most - input.size();
  std::span<char> space = input.reserve(
      std::min(allowed, missing == 0 ? read_size_
                                     : std::min(missing, std::max(kLargestRead, longest_input_))));
  space = space.first(std::min(space.size(), allowed));
  const size_t size = tls_ ? receive_tls(*tls_, space) : receive(space);
  input.commit(size);
  longest_input_ = std::max(longest_input_, input.size());
  had_traffic_ |= size != 0;
  if (size == space.size()) read_size_ = std::min(2 * read_size_, kLargestRead);
  if (size < read_size_ / 4) read_size_ = std::max(read_size_ / 2, kSmallestRead);
  return size;
}

std::optional<size_t> Stream::distance_to_line_end() const {
  if (tls_) return std::nullopt;
  std::array<char, kLargestRead> ahead;
  const ssize_t count = ::recv(fd(), ahead.data(), ahead.size(), MSG_PEEK);
  const size_t end =
      std::string_view(ahead.data(), static_cast<size_t>(std::max<ssize_t>(count, 0))).find('\n');
  return end == std::string_view::npos ? std::nullopt : std::optional(end + 1);
}

bool Stream::is_refused() const { return error_ == ECONNREFUSED || error_ == ENOENT; }

bool Stream::has_host_answered() const {
  if (error_ != 0) {
    return is_refused() || error_ == ECONNRESET || error_ == EPIPE || error_ == EAGAIN ||
           error_ == EACCES;
  }
  tcp_info info{};
  socklen_t size = sizeof info;
  if (::getsockopt(fd(), IPPROTO_TCP, TCP_INFO, &info, &size) != 0) return true;  // A Unix socket.
  return at_end_ || (info.tcpi_state != TCP_SYN_SENT && undelivered_bytes() == 0);
}

size_t Stream::undelivered_bytes() const {
  int bytes = 0;
  ::ioctl(fd(), SIOCOUTQ, &bytes);
  return static_cast<size_t>(bytes);
}

// Half of the buffer's size is for the kernel's own bookkeeping: see SO_SNDBUF in socket(7).
bool Stream::has_space_for(size_t bytes) const {
  int capacity = 0;
  socklen_t size = sizeof capacity;
  ::getsockopt(fd(), SOL_SOCKET, SO_SNDBUF, &capacity, &size);
  return undelivered_bytes() + bytes <= static_cast<size_t>(capacity) / 2;
}

size_t Stream::write(bytes::ByteBuffer& output, std::string_view more, std::string_view last) {
  return write(output, std::span(&more, more.empty() ? 0 : 1), last);
}

size_t Stream::write(bytes::ByteBuffer& output, std::span<const std::string_view> pieces,
                     std::string_view last) {
  size_t total = output.size() + last.size();
  for (const std::string_view each : pieces) total += each.size();
  if (tls_) {
    output.reserve(total - output.size());
    for (const std::string_view each : std::exchange(pieces, {})) output.append(each);
    output.append(std::exchange(last, {}));
  }
  size_t moved = 0;
  if (writable_ && !broken_ && total != 0) {
    moved = tls_                     ? send_tls(*tls_, output.view())
            : total == output.size() ? send(output.view())
                                     : send(output.view(), pieces, last);
    writable_ = moved == total;
    had_traffic_ |= moved != 0;
  }
  if (broken_ || moved == total) {
    output.clear();
    return moved;
  }
  size_t sent = moved;
  const auto take_sent = [&sent](size_t most) {
    const size_t taken = std::min(sent, most);
    sent -= taken;
    return taken;
  };
  output.consume(take_sent(output.size()));
  output.reserve(total - moved - output.size());
  for (const std::string_view each : pieces) output.append(each.substr(take_sent(each.size())));
  output.append(last.substr(take_sent(last.size())));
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

size_t Stream::send(std::string_view bytes) {
  const ssize_t count = ::send(fd(), bytes.data(), bytes.size(), MSG_NOSIGNAL);
  broken_ = has_failed(count);
  return static_cast<size_t>(std::max<ssize_t>(count, 0));
}

[[gnu::noinline]] size_t Stream::send(std::string_view first,
                                      std::span<const std::string_view> more,
                                      std::string_view last) {
  std::array<iovec, IOV_MAX> vectors;
  size_t sent = 0;
  for (size_t next = 0, offered = 0; next != more.size() + 2 && sent == offered;) {
    msghdr message{};
    message.msg_iov = vectors.data();
    for (; next != more.size() + 2 && message.msg_iovlen != vectors.size(); ++next) {
      const std::string_view bytes = next == 0             ? first
                                     : next <= more.size() ? more[next - 1]
                                                           : last;
      vectors[message.msg_iovlen++] = piece(bytes);
      offered += bytes.size();
    }
    const ssize_t count = ::sendmsg(fd(), &message, MSG_NOSIGNAL);
    broken_ = has_failed(count);
    sent += static_cast<size_t>(std::max<ssize_t>(count, 0));
  }
  return sent;
}

size_t Stream::send_tls(security::TlsStream& tls, std::string_view bytes) {
  const bool was_in_handshake = !tls.is_handshake_done();
  const auto [size, stop] = tls.write(bytes);
  readable_ |= was_in_handshake && stop != Stop::kBlocked;
  broken_ = stop == Stop::kEnded || stop == Stop::kFailed;
  return size;
}

}  // namespace net
