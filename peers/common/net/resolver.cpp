#include "peers/common/net/resolver.hpp"

#include <ares.h>
#include <arpa/nameser.h>

#include <array>
#include <functional>
#include <memory>
#include <optional>

#include "xtypes/backoff.hpp"

namespace net {
namespace {

struct Lookup {
  std::optional<int> status;  // Set when the look-up has ended.
  std::vector<Address> addresses;
  std::vector<std::string> targets;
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

void on_service_lookup_done(void* argument, int status, int /*timeouts*/, unsigned char* reply,
                            int size) {
  Lookup& lookup = *static_cast<Lookup*>(argument);
  ares_srv_reply* records = nullptr;
  lookup.status = status == ARES_SUCCESS ? ares_parse_srv_reply(reply, size, &records) : status;
  for (const ares_srv_reply* record = records; record != nullptr; record = record->next) {
    // An empty target says that there is no such service.
    if (*record->host != '\0' && record->port != 0)
      lookup.targets.push_back(std::string(record->host) + ":" + std::to_string(record->port));
  }
  ares_free_data(records);
}

// Calls `start` with a new channel, and waits until the look-up has its status.
xtypes::Xjob<> run_lookup(xseg::Loop& loop, Lookup& lookup,
                          const std::function<void(ares_channel)>& start) {
  // A channel reads resolv.conf only when it is made, so each look-up has its own.
  ares_options options{};
  options.tries = 2;  // As in glibc. By default, c-ares waits 75 s for a silent name server.
  ares_channel channel = nullptr;
  if (const int error = ares_init_options(&channel, &options, ARES_OPT_TRIES)) {
    lookup.status = error;
    co_return;
  }
  const std::unique_ptr<ares_channeldata, void (*)(ares_channel)> owner(channel, ares_destroy);
  start(channel);

  // The sockets are non-blocking, and are polled from a timer. c-ares needs level-triggered events,
  // which the loop does not offer, and a look-up is too rare for a few milliseconds to matter.
  for (xtypes::Backoff backoff(std::chrono::milliseconds(1)); !lookup.status;) {
    co_await loop.sleep_for(backoff.next(std::chrono::milliseconds(40)));
    std::array<ares_socket_t, ARES_GETSOCK_MAXNUM> sockets{};
    sockets.fill(ARES_SOCKET_BAD);  // For such an entry, c-ares only checks its timeouts.
    ares_getsock(channel, sockets.data(), ARES_GETSOCK_MAXNUM);
    for (const ares_socket_t socket : sockets) ares_process_fd(channel, socket, socket);
  }
}

std::string error_of(const Lookup& lookup, const std::string& name) {
  const int status = lookup.status.value_or(ARES_SUCCESS);
  return lookup_error(name, ares_strerror(status == ARES_SUCCESS ? ARES_ENODATA : status));
}

}  // namespace

xtypes::Xjob<Resolution> resolve_async(xseg::Loop& loop, std::string host, uint16_t port) {
  // c-ares 1.18 would ask the DNS about an IPv4 address, or an IPv6 address with a zone.
  Lookup lookup{{}, Address::parse_ip(host, port), {}};
  if (!lookup.addresses.empty()) co_return Resolution{lookup.addresses, {}};
  const std::function<void(ares_channel)> start = [&](ares_channel channel) {
    const ares_addrinfo_hints hints{ARES_AI_NUMERICSERV, AF_UNSPEC, SOCK_STREAM, 0};
    ares_getaddrinfo(channel, host.c_str(), std::to_string(port).c_str(), &hints, on_lookup_done,
                     &lookup);
  };
  co_await run_lookup(loop, lookup, start);
  if (!lookup.addresses.empty()) co_return Resolution{lookup.addresses, {}};
  co_return Resolution{{}, error_of(lookup, host)};
}

xtypes::Xjob<ServiceResolution> resolve_service_async(xseg::Loop& loop, std::string name) {
  Lookup lookup;
  const std::function<void(ares_channel)> start = [&](ares_channel channel) {
    ares_search(channel, name.c_str(), ns_c_in, ns_t_srv, on_service_lookup_done, &lookup);
  };
  co_await run_lookup(loop, lookup, start);
  if (!lookup.targets.empty()) co_return ServiceResolution{lookup.targets, {}};
  co_return ServiceResolution{{}, error_of(lookup, name)};
}

}  // namespace net
