#pragma once

// The files of a flash tier. filed reads and writes them for cached, as objects.

#include <optional>
#include <string>
#include <vector>

#include <fmt/format.h>

#include "xseg/settings/config.hpp"

namespace flash {

struct File {
  std::string path;
  uint64_t bytes;
};

// A place in one of the files. The object that begins there is named "FILE+OFFSET", such as
// "0+4096".
struct Place {
  static std::optional<Place> parse(std::string_view name);
  std::string name() const { return fmt::format("{}+{}", file, offset); }

  size_t file;  // A position in the list.
  uint64_t offset;
};

// Parses each -o ext_path. Throws xseg::UsageError.
std::vector<File> files_of(const xseg::Config& config);

}  // namespace flash
