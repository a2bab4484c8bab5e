#pragma once

#include <string_view>

#include "xseg/layout/file.hpp"

namespace xseg {

// Marks a file as complete. Call it after writing the rest of the file's header.
void write_stamp(FileStamp& stamp, uint64_t magic, uint32_t version);

// Returns the version in a file's stamp, or zero if the file is not stamped. Throws Error, in which
// `what` names the file.
uint32_t version_in(int fd, std::string_view what);

// Throws Error unless the file has at least `bytes`, and is stamped with this magic number and
// version. `what` names the file in the message.
void check_stamp(int fd, size_t bytes, uint64_t magic, uint32_t version, std::string_view what);

}  // namespace xseg
