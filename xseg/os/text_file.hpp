#pragma once

// Reading the small files that configure a program. Failures throw Error.

#include <string>
#include <string_view>
#include <vector>

#include "xseg/os/fd.hpp"

namespace xseg {

Fd open_to_read(const std::string& path);
// All of it, from its start if it has one. `path` names it in messages.
std::string read_file(int fd, const std::string& path, size_t most_bytes);

// The lines of a file as people save it: a byte-order mark and CRLF endings are left out.
std::vector<std::string_view> lines_of(std::string_view text, const std::string& path);
// One more than there are commas, so some may be empty.
std::vector<std::string_view> split_at_commas(std::string_view text);
// Without white space at either end.
std::string_view trimmed(std::string_view text);

}  // namespace xseg
