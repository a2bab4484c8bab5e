#pragma once

#include <string>
#include <vector>

#include "xseg/segment.hpp"

namespace xseg {

struct Verdict {
  size_t slots = 0;
  size_t slots_in_use = 0;
  size_t buffer_bytes_in_use = 0;
  std::vector<std::string> faults;  // Each names what is wrong, and where.
};

// Accounts for every slot and buffer, and checks the tables. It repairs nothing, and traffic goes
// on.
//
// A slot in use is accounted for if it moves, or if it waits for a peer that is stalled or is being
// restarted, or that says it holds it. So a fault takes a few seconds to be sure of. Throws Error
// if a file is damaged or out of reach.
Verdict verify(const Segment& segment);

}  // namespace xseg
