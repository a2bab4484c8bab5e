#pragma once

#include <optional>
#include <set>
#include <string>

#include "xseg/directory.hpp"

namespace frontend {

// The last valid contents of a file of rights. They are kept in the segment, so that a frontend can
// restart after a crash although the file has become invalid. Methods throw xseg::Error.
struct SavedRights {
  // Returns nothing if the port has saved none, or those of another file or format version.
  static std::optional<SavedRights> load(const xseg::Directory& segment, std::string_view port,
                                         const std::string& path);
  void save(const xseg::Directory& segment, std::string_view port, const std::string& path) const;

  std::string text{};
  std::set<std::string, std::less<>> users{};  // Those that the password file had at the time.
};

}  // namespace frontend
