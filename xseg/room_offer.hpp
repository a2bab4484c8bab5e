#pragma once

#include <algorithm>
#include <cstdint>

#include "xseg/command.hpp"

namespace xseg {

// The room that a caller offers for a reply's value, over all attempts at one command.
struct RoomOffer {
  // Returns whether to send the command again after this result, and if so updates the offer. The
  // room at least doubles, so that it catches up with a value that keeps growing. If the value is
  // larger than `most`, this changes the result to kTooLarge and returns false.
  bool retry_after(Result& result, size_t most) {
    if (result.status != Status::kNeedsRoom) return false;
    if (result.number > most) {
      result = {.status = Status::kTooLarge};
      return false;
    }
    if (result.number > bytes) bytes = std::clamp<size_t>(2 * bytes, result.number, most);
    ticket = result.ticket;
    return true;
  }

  size_t bytes = 0;
  uint64_t ticket = 0;
};

}  // namespace xseg
