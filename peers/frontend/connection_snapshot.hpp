#pragma once

#include <string>

#include "peers/frontend/accounts/identity.hpp"
#include "peers/frontend/connection_counts.hpp"
#include "peers/frontend/protocol/codec.hpp"
#include "peers/frontend/watch/state.hpp"

namespace frontend {

// The state of a connection between two commands, with no request in flight. With the socket, this
// is all that another process needs in order to serve the connection.
struct ConnectionSnapshot {
  bool operator==(const ConnectionSnapshot&) const = default;

  CodecState codec{};
  bool is_closing = false;  // The connection closes once its output is sent.
  xseg::Seconds last_active = 0;
  std::string input{};   // Read, but not yet parsed.
  std::string output{};  // Not yet sent.
  Identity identity{};   // If the codec is logged in. The successor looks its rights up.
  ConnectionCounts<> counts{};
  watch::State watches{};
};

}  // namespace frontend
