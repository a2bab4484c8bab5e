#pragma once

#include <sys/types.h>

#include <span>

#include "peers/filed/failure.hpp"

namespace filed {

// A read or a write of a whole range of a file, however many calls that takes. A read past the end
// gives zeros.
struct Transfer {
  enum class Kind : uint8_t { kRead, kWrite };

  // Does it all on this thread.
  Status run();
  // Takes in what a call for the rest returned, or its negated errno. kPending asks for another.
  Status note(ssize_t result);

  Kind kind;
  int fd;
  std::span<char> rest;
  uint64_t offset;
  unsigned fruitless_calls = 0;
};

// `bytes` are only read.
inline Transfer write_of(int fd, std::string_view bytes, uint64_t offset) {
  return {Transfer::Kind::kWrite, fd, {const_cast<char*>(bytes.data()), bytes.size()}, offset};
}

}  // namespace filed
