#include "peers/dns/server.hpp"

#include <netinet/in.h>
#include <sys/epoll.h>

namespace dns {
namespace {

constexpr std::chrono::milliseconds kPollPeriod{100};
constexpr int64_t kStaleAfterNs = 5'000'000'000;
constexpr int64_t kIdleCallerNs = 10'000'000'000;
constexpr size_t kMostCallers = 256;
constexpr int kQueriesInATurn = 64;

template <typename Ip>
std::string bytes_of(const Ip& ip) {
  return {reinterpret_cast<const char*>(&ip), sizeof ip};
}

std::string ip_of(const net::Address& address) {
  if (address.storage.ss_family == AF_INET6)
    return bytes_of(reinterpret_cast<const sockaddr_in6&>(address.storage).sin6_addr);
  return bytes_of(reinterpret_cast<const sockaddr_in&>(address.storage).sin_addr);
}

// The address that a datagram was sent to. A socket that is bound to every interface has several.
std::string destination_of(msghdr& message, int socket) {
  for (cmsghdr* data = CMSG_FIRSTHDR(&message); data != nullptr;
       data = CMSG_NXTHDR(&message, data)) {
    if (data->cmsg_level == IPPROTO_IP && data->cmsg_type == IP_PKTINFO)
      return bytes_of(reinterpret_cast<const in_pktinfo*>(CMSG_DATA(data))->ipi_spec_dst);
    if (data->cmsg_level == IPPROTO_IPV6 && data->cmsg_type == IPV6_PKTINFO)
      return bytes_of(reinterpret_cast<const in6_pktinfo*>(CMSG_DATA(data))->ipi6_addr);
  }
  return ip_of(net::Address::local_of(socket));
}

}  // namespace

void Server::on_start() {
  for (const int socket : sockets_.udp) {
    if (!loop().watch(socket, EPOLLIN, *this)) xseg::throw_errno("watch a UDP socket");
  }
  acceptor_.emplace(loop(), sockets_.tcp, [this](xseg::Fd socket, size_t, bool may_stay) {
    if (!may_stay) return;
    if (callers_.size() == kMostCallers) callers_.pop_front();
    Caller& caller = callers_.emplace_back(std::move(socket), loop().now_ns() + kIdleCallerNs);
    if (!loop().watch(caller.stream.fd(), EPOLLIN | EPOLLOUT | EPOLLRDHUP, caller))
      callers_.pop_back();
  });
  loop().spawn(poll_nodes());
}

xseg::Xjob<> Server::poll_nodes() {
  xseg::Command question{.op = xseg::Op::kControl, .key = ring::kNodesTopic, .length = 4096};
  while (!is_retiring_) {
    const xseg::Result result = co_await loop().calls().ask(question);
    has_first_answer_ = true;
    if (result.status == xseg::Status::kOk) {
      question.length = static_cast<uint32_t>(result.value.size());
      zone_.set_nodes(ring::NodeDirectory::from_text(result.value));
      stale_at_ns_ = loop().now_ns() + kStaleAfterNs;
    }
    co_await loop().sleep_for(kPollPeriod);
  }
}

bool Server::on_turn() {
  if (is_retiring_ || !has_first_answer_) return false;
  if (loop().now_ns() >= stale_at_ns_) zone_.set_nodes(std::nullopt);
  bool has_more = acceptor_->accept_some();
  if (std::exchange(may_have_datagrams_, false)) {
    for (const int socket : sockets_.udp) may_have_datagrams_ |= serve_datagrams(socket);
  }
  callers_.remove_if([&](Caller& caller) {
    const bool is_busy = serve(caller);
    has_more |= is_busy;
    return caller.stream.is_broken() || loop().now_ns() >= caller.deadline_ns ||
           (caller.stream.at_end() && !is_busy && caller.output.empty());
  });
  return has_more || may_have_datagrams_;
}

// The reply goes back with the query's control data, and so from the address that was asked.
bool Server::serve_datagrams(int socket) {
  for (int count = 0; count < kQueriesInATurn; ++count) {
    std::array<char, 4096> query;
    alignas(cmsghdr) std::array<char, 128> control;
    net::Address sender;
    iovec bytes{query.data(), query.size()};
    msghdr message{&sender.storage, sender.size, &bytes, 1, control.data(), control.size(), 0};
    const ssize_t size = ::recvmsg(socket, &message, MSG_DONTWAIT);
    if (size < 0) return errno == EINTR;
    loop().counters().add(Counter("udp_queries"));
    std::string answer = zone_.answer({query.data(), static_cast<size_t>(size)}, Transport::kUdp,
                                      destination_of(message, socket));
    bytes = {answer.data(), answer.size()};
    if (!answer.empty()) ::sendmsg(socket, &message, MSG_DONTWAIT);
  }
  return true;
}

// One query in a turn, and only once the last answer has gone.
bool Server::serve(Caller& caller) {
  if (!caller.output.empty() && caller.stream.can_write()) caller.stream.write(caller.output);
  if (!caller.output.empty()) return false;
  const std::string_view input = caller.input.view();
  const size_t size = input.size() < 2 ? 2
                                       : 2 + size_t{static_cast<uint8_t>(input[0])} * 256 +
                                             static_cast<uint8_t>(input[1]);
  if (input.size() < size)
    return caller.stream.can_read() && caller.stream.read(caller.input, size) != 0;
  loop().counters().add(Counter("tcp_queries"));
  const std::string answer = zone_.answer(input.substr(2, size - 2), Transport::kTcp,
                                          ip_of(net::Address::local_of(caller.stream.fd())));
  caller.input.consume(size);
  caller.deadline_ns = loop().now_ns() + kIdleCallerNs;
  if (answer.empty()) caller.stream.abandon();
  caller.output.append(
      std::string{static_cast<char>(answer.size() >> 8), static_cast<char>(answer.size())});
  caller.output.append(answer);
  return true;
}

}  // namespace dns
