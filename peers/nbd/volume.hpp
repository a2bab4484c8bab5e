#pragma once

#include <string>
#include <vector>

#include "xseg/client.hpp"

namespace nbd {

// A disk that is striped over the objects NAME.00000000, NAME.00000001 and so on, numbered in
// hexadecimal. The object NAME.volume holds its record, which has its size and object size.
struct Volume {
  // Parses the values of --volume, each of which is NAME:SIZE. Throws xseg::Error.
  static std::vector<Volume> parse(const std::vector<std::string>& texts, uint64_t object_bytes);

  // The name of the object that holds this offset of the volume.
  std::string object_at(uint64_t offset) const;
  // Writes the record of a new volume. Throws xseg::Error if the store fails, or if it has a record
  // with other sizes.
  void create_or_check_record(xseg::Client& store) const;

  std::string name;
  uint64_t bytes = 0;
  uint64_t object_bytes = 0;  // A power of two.
};

}  // namespace nbd
