#pragma once

#include <string>
#include <vector>

#include "xseg/segment.hpp"

namespace xseg {

struct VerifyReport {
  size_t slots = 0;
  size_t slots_in_use = 0;
  size_t buffer_bytes_in_use = 0;
  std::vector<std::string> faults;  // Each names what is wrong, and where.
};

// Checks the tables, and accounts for every slot and buffer. It repairs nothing, and traffic goes
// on meanwhile.
//
// A slot in use is accounted for if it moves, if it waits for a peer that is stalled or restarting,
// or if its holder reports holding it. So confirming a fault takes a few seconds. Throws Error if a
// file is damaged or cannot be opened.
VerifyReport verify(const Segment& segment);

}  // namespace xseg
