#pragma once

#include <string>
#include <vector>

#include "peers/common/items/settings.hpp"
#include "peers/common/net/settings.hpp"

namespace skerry {

struct Options {
  void add_flags(CLI::App& app);

  uint16_t port = 11211;
  std::vector<std::string> hosts{"127.0.0.1"};
  size_t memory_mib = items::kDefaultMemoryMib;
  unsigned threads = 0;  // Zero until it is given or chosen.
  size_t max_connections = net::kDefaultMaxConnections;
  size_t largest_value = items::kDefaultLargestValue;
  std::string user;
  int verbosity = 0;
  std::string name;  // Empty until it is given or chosen.
};

}  // namespace skerry
