// The stored form of the shared state. docs/formats.md describes it.

#pragma once

#include "peers/proxy/sharing/state.hpp"

namespace proxy::sharing {

constexpr uint64_t kStateVersion = 1;

// Equal states give equal texts.
std::string encode(const State& state);
// Returns nothing unless the text is a state that a proxy could have written.
std::optional<State> decode(std::string_view text);

// A hash of all that a proxy has to acknowledge: the lists, the servers and the roll calls.
uint64_t digest_of(const State& state);
uint64_t digest_of(const Proposal& proposal);

// The first line of a server's copy. It differs from server to server.
struct Header {
  // Takes the header off the start of a copy. Returns nothing if there is none.
  static std::optional<Header> take_from(std::string_view& copy);
  std::string text() const;

  uint64_t version = kStateVersion;
  uint64_t id = 0;       // The server's Identity::id.
  uint64_t process = 0;  // Identifies the memcached process that the copy was written to.
};

}  // namespace proxy::sharing
