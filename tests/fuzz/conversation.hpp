#pragma once

#include <string_view>

#include "peers/common/memcached/codec.hpp"

// Runs a client's bytes through a codec and a small store twice, whole and in pieces, and aborts if
// the replies differ. The first byte chooses the server's rules and the size of the pieces.
void fuzz_conversation(memcached::Protocol protocol, std::string_view bytes);
