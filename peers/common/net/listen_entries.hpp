#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "peers/common/net/address.hpp"
#include "peers/common/net/listener_options.hpp"

namespace net {

constexpr uint16_t kDefaultPort = 11211;
constexpr int kAnyPort = -1;  // The kernel chooses a free TCP port.
constexpr uint16_t kLinkPort = 7400;
constexpr uint16_t kHttpPort = 9150;
constexpr int kDefaultBacklog = 1024;
constexpr const char* kLoopback = "127.0.0.1";

// Turns a bare port number into "127.0.0.1:PORT". Any other text is returned unchanged.
std::string on_loopback_if_port(const std::string& entry);

// One entry of -l, with its addresses looked up.
struct ListenEntry {
  std::vector<Address> addresses;
  ListenerOptions options;
};

// Looks up the values of -l. Each value is a list of entries separated by ";". An entry is a
// listener's options followed by an address as for Address::resolve, where the host "*" means every
// interface and the port 0 or -1 any free port. `default_port` may be kAnyPort. Of overlapping
// addresses the first is kept, and no returned entry is empty. Throws xseg::Error.
std::vector<ListenEntry> resolve_listen_entries(const std::vector<std::string>& names,
                                                int default_port, bool uses_tls);

}  // namespace net
