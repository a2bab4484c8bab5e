#include "peers/dns/server.hpp"

#include <arpa/inet.h>
#include <sys/epoll.h>

#include <boost/endian/arithmetic.hpp>

#include "peers/common/bytes/layout.hpp"

namespace dns {
namespace {

// Over TCP, each message follows its length.
using Length = boost::endian::big_uint16_t;

constexpr std::chrono::milliseconds kPollPeriod{100};
constexpr int64_t kStaleAfterNs = 5'000'000'000;
constexpr int64_t kIdleTimeoutNs = 10'000'000'000;
constexpr size_t kMaxConnections = 256;
constexpr int kQueriesPerRound = 64;

std::string ip_text(int family, const void* ip) {
  std::array<char, INET6_ADDRSTRLEN> text{};
  return ::inet_ntop(family, ip, text.data(), text.size());
}

std::string local_ip_of(int socket) {
  const sockaddr_storage address = net::Address::local_of(socket).storage;
  if (address.ss_family == AF_INET6)
    return ip_text(AF_INET6, &reinterpret_cast<const sockaddr_in6&>(address).sin6_addr);
  return ip_text(AF_INET, &reinterpret_cast<const sockaddr_in&>(address).sin_addr);
}

// Returns the address that a datagram was sent to. A socket that is bound to every interface has
// several.
std::string destination_of(msghdr& message, int socket) {
  for (cmsghdr* data = CMSG_FIRSTHDR(&message); data != nullptr;
       data = CMSG_NXTHDR(&message, data)) {
    if (data->cmsg_level == IPPROTO_IP && data->cmsg_type == IP_PKTINFO)
      return ip_text(AF_INET, &reinterpret_cast<const in_pktinfo*>(CMSG_DATA(data))->ipi_spec_dst);
    if (data->cmsg_level == IPPROTO_IPV6 && data->cmsg_type == IPV6_PKTINFO)
      return ip_text(AF_INET6, &reinterpret_cast<const in6_pktinfo*>(CMSG_DATA(data))->ipi6_addr);
  }
  return local_ip_of(socket);
}

}  // namespace

void Server::on_start() {
  for (const int socket : udp_sockets_) {
    if (!loop().watch(socket, EPOLLIN, *this)) xseg::throw_errno("watch a UDP socket");
  }
  acceptor_.emplace(loop(), tcp_sockets_, [this](xseg::Fd socket, size_t, bool may_stay) {
    if (!may_stay) return;
    if (connections_.size() == kMaxConnections) connections_.pop_front();
    Connection& connection =
        connections_.emplace_back(std::move(socket), loop().now_ns() + kIdleTimeoutNs);
    if (!loop().watch(connection.stream.fd(), EPOLLIN | EPOLLOUT | EPOLLRDHUP, connection))
      connections_.pop_back();
  });
  loop().spawn(poll_nodes());
}

xseg::Xjob<> Server::poll_nodes() {
  xseg::Command command{.op = xseg::Op::kControl, .key = ring::kNodesTopic, .length = 4096};
  while (!is_retiring_) {
    const xseg::Result result = co_await loop().calls().ask(command);
    has_polled_ = true;
    if (result.status == xseg::Status::kOk) {
      command.length = static_cast<uint32_t>(result.value.size());
      zone_.set_nodes(ring::NodeDirectory::from_text(result.value));
      stale_at_ns_ = loop().now_ns() + kStaleAfterNs;
    }
    co_await loop().sleep_for(kPollPeriod);
  }
}

bool Server::on_turn() {
  if (is_retiring_ || !has_polled_) return false;
  if (loop().now_ns() >= stale_at_ns_) zone_.set_nodes({});
  bool has_more = acceptor_->accept_some();
  if (std::exchange(may_have_datagrams_, false)) {
    for (const int socket : udp_sockets_) may_have_datagrams_ |= serve_datagrams(socket);
  }
  connections_.remove_if([&](Connection& connection) {
    const bool is_busy = serve(connection);
    has_more |= is_busy;
    return connection.stream.is_broken() || loop().now_ns() >= connection.deadline_ns ||
           (connection.stream.at_end() && !is_busy && connection.output.empty());
  });
  return has_more || may_have_datagrams_;
}

// A reply is sent with the query's control data, so its source is the address that the client
// asked.
bool Server::serve_datagrams(int socket) {
  for (int count = 0; count < kQueriesPerRound; ++count) {
    std::array<char, 4096> query;
    alignas(cmsghdr) std::array<char, 128> control;
    net::Address sender;
    iovec buffer{query.data(), query.size()};
    msghdr message{&sender.storage, sender.size, &buffer, 1, control.data(), control.size(), 0};
    const ssize_t size = ::recvmsg(socket, &message, MSG_DONTWAIT);
    if (size < 0) return errno == EINTR;
    loop().counters().add(Counter("udp_queries"));
    std::string answer = zone_.answer({query.data(), static_cast<size_t>(size)}, Transport::kUdp,
                                      destination_of(message, socket));
    buffer = {answer.data(), answer.size()};
    if (!answer.empty()) ::sendmsg(socket, &message, MSG_DONTWAIT);
  }
  return true;
}

bool Server::serve(Connection& connection) {
  if (!connection.output.empty() && connection.stream.can_write())
    connection.stream.write(connection.output);
  if (!connection.output.empty()) return false;
  const std::string_view input = connection.input.view();
  size_t size = sizeof(Length);
  if (input.size() >= size) size += bytes::read<Length>(input);
  if (input.size() < size)
    return connection.stream.can_read() && connection.stream.read(connection.input, size) != 0;
  loop().counters().add(Counter("tcp_queries"));
  const std::string answer = zone_.answer(input.substr(sizeof(Length), size - sizeof(Length)),
                                          Transport::kTcp, local_ip_of(connection.stream.fd()));
  connection.input.consume(size);
  connection.deadline_ns = loop().now_ns() + kIdleTimeoutNs;
  if (answer.empty()) connection.stream.abandon();
  connection.output.append(bytes::bytes_of(Length(static_cast<uint16_t>(answer.size()))));
  connection.output.append(answer);
  return true;
}

}  // namespace dns
