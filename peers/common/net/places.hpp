#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "peers/common/net/address.hpp"
#include "peers/common/net/listener_options.hpp"

namespace net {

constexpr uint16_t kDefaultPort = 11211;
constexpr int kAnyPort = -1;  // The kernel chooses a free one.
constexpr uint16_t kLinkPort = 7400;
constexpr uint16_t kHttpPort = 9150;
constexpr int kDefaultBacklog = 1024;
constexpr const char* kLoopback = "127.0.0.1";

// A number alone is a port on loopback. Any other place stays as it is.
std::string on_loopback_if_port(const std::string& place);

// One entry of -l.
struct Place {
  std::vector<Address> addresses;
  ListenerOptions options;
};

// Each name is a list of entries with ";" between them. An entry is a listener's options, and then
// a place as for Address::resolve, where the host "*" is every interface and the port 0 or -1 is
// any free one. `default_port` may be kAnyPort. Of addresses that overlap the first counts, and no
// place is empty. Throws xseg::Error.
std::vector<Place> resolve_places(const std::vector<std::string>& names, int default_port,
                                  bool uses_tls);

}  // namespace net
