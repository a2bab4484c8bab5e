#pragma once

#include <string_view>

#include "peers/common/net/listener_options.hpp"

// Runs a client's bytes through a codec and a small cache twice, whole and in pieces, and aborts if
// the replies differ. The first byte chooses the codec's options and the size of the pieces.
void fuzz_conversation(net::Dialect dialect, std::string_view bytes);
