#pragma once

// What `skerry` and the peers that serve sockets have to agree on.

#include "xseg/command_line.hpp"

namespace net {

constexpr size_t kDefaultMaxConnections = 1024;

inline void add_max_connections_flag(CLI::App& app, size_t& count) {
  xseg::add_number(app, "-c,--conn-limit", count, 1, size_t{1} << 24,
                   "The most connections at one time (default 1024)");
}

}  // namespace net
