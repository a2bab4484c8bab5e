#include "peers/common/net/resolver.hpp"

#include <ares.h>

#include <array>
#include <memory>
#include <optional>

#include "xtypes/backoff.hpp"

namespace net {
namespace {

struct Lookup {
  std::optional<int> status;  // Set when the look-up has ended.
  std::vector<Address> addresses;
};

// c-ares calls this once for a look-up, at the latest when its channel is destroyed.
void on_lookup_done(void* argument, int status, int /*timeouts*/, ares_addrinfo* found) {
  Lookup& lookup = *static_cast<Lookup*>(argument);
  lookup.status = status;
  if (found == nullptr) return;
  for (const ares_addrinfo_node* node = found->nodes; node != nullptr; node = node->ai_next)
    add_address(lookup.addresses, node->ai_addr, node->ai_addrlen);
  ares_freeaddrinfo(found);
}

}  // namespace

xtypes::Xjob<Resolution> resolve_async(xseg::Loop& loop, std::string host, uint16_t port) {
  // c-ares 1.18 would ask the DNS about an IPv4 address, or an IPv6 address with a zone.
  Lookup lookup{{}, Address::parse_ip(host, port)};
  if (!lookup.addresses.empty()) co_return Resolution{lookup.addresses, {}};

  // A channel reads resolv.conf only when it is made, so each look-up has its own.
  ares_options options{};
  options.tries = 2;  // As in glibc. By default, c-ares waits 75 s for a silent name server.
  ares_channel channel = nullptr;
  if (const int error = ares_init_options(&channel, &options, ARES_OPT_TRIES))
    co_return Resolution{{}, lookup_error(host, ares_strerror(error))};
  const std::unique_ptr<ares_channeldata, void (*)(ares_channel)> owner(channel, ares_destroy);
  const ares_addrinfo_hints hints{ARES_AI_NUMERICSERV, AF_UNSPEC, SOCK_STREAM, 0};
  ares_getaddrinfo(channel, host.c_str(), std::to_string(port).c_str(), &hints, on_lookup_done,
                   &lookup);

  // The sockets are non-blocking, and are polled from a timer. c-ares needs level-triggered events,
  // which the loop does not offer, and a look-up is too rare for a few milliseconds to matter.
  for (xtypes::Backoff backoff(std::chrono::milliseconds(1)); !lookup.status;) {
    co_await loop.sleep_for(backoff.next(std::chrono::milliseconds(40)));
    std::array<ares_socket_t, ARES_GETSOCK_MAXNUM> sockets{};
    sockets.fill(ARES_SOCKET_BAD);  // For such an entry, c-ares only checks its timeouts.
    ares_getsock(channel, sockets.data(), ARES_GETSOCK_MAXNUM);
    for (const ares_socket_t socket : sockets) ares_process_fd(channel, socket, socket);
  }
  if (!lookup.addresses.empty()) co_return Resolution{lookup.addresses, {}};
  co_return Resolution{{}, lookup_error(host, ares_strerror(*lookup.status))};
}

}  // namespace net
