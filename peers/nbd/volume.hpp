#pragma once

#include <string>
#include <vector>

#include "xseg/client.hpp"

namespace nbd {

// A disk, striped over the objects NAME.00000000, NAME.00000001 and so on, in hexadecimal. The
// object NAME.volume holds its record.
struct Volume {
  // Each is NAME:SIZE. Throws xseg::Error.
  static std::vector<Volume> parse(const std::vector<std::string>& texts, uint64_t object_bytes);

  std::string object_at(uint64_t offset) const;
  // Stores the record of a new volume, or checks the one that is there. Throws xseg::Error.
  void settle(xseg::Client& store) const;

  std::string name;
  uint64_t bytes = 0;
  uint64_t object_bytes = 0;  // A power of two.
};

}  // namespace nbd
