#pragma once

// A file that holds two copies of its contents, each with a checksum, and is replaced as a whole.

#include <optional>

#include "peers/filed/items/log_folder.hpp"

namespace filed::double_file {

// Returns the size of the file, for contents of this size.
uint64_t bytes_for(uint64_t contents);
// Returns nothing if neither copy is intact.
std::optional<std::string> read(LogFile& file);
// Writes and syncs a new file, which the caller then renames. A failure removes it.
Status write_draft(LogFolder& folder, const std::string& name, std::string_view contents);

}  // namespace filed::double_file
