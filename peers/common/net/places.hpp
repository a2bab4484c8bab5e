#pragma once

#include "peers/common/net/listener.hpp"

namespace net {

constexpr uint16_t kDefaultPort = 11211;
constexpr uint16_t kLinkPort = 7400;
constexpr uint16_t kDnsPort = 53;
constexpr uint16_t kHttpPort = 9150;
constexpr int kDefaultBacklog = 1024;
constexpr const char* kLoopback = "127.0.0.1";

// A number alone is a port on loopback. Any other place stays as it is.
std::string on_loopback_if_port(const std::string& place);

// One entry of -l.
struct Place {
  std::vector<Address> addresses;
  bool is_tls;
};

struct Bound {
  Listener listener;
  bool is_tls;
};

// Each name is as for Address::resolve, and "notls:" before it exempts it from TLS. An address that
// is repeated counts once, and no place is empty. This and the next throw xseg::Error.
std::vector<Place> resolve_places(const std::vector<std::string>& names, uint16_t default_port,
                                  bool uses_tls);
// See Listener::bind for `lent`.
std::vector<Bound> bind_places(const std::vector<Place>& places, std::span<xseg::Fd> lent = {});

}  // namespace net
