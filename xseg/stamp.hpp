#pragma once

#include <string_view>

#include "xseg/layout/file.hpp"

namespace xseg {

// Marks a file as complete.
void write_stamp(FileStamp& stamp, uint64_t magic, uint32_t version);

// The version in a file's stamp, or zero if the file has not been stamped. `what` names it in
// errors.
uint32_t version_in(int fd, std::string_view what);

// Throws unless the file has at least `bytes`, is complete, and is of this kind and version.
// `what` names it in the message.
void check_stamp(int fd, size_t bytes, uint64_t magic, uint32_t version, std::string_view what);

}  // namespace xseg
