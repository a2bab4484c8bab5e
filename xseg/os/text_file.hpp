#pragma once

// Reading the small files that configure a program. Failures throw Error.

#include <string>
#include <string_view>
#include <vector>

#include "xseg/os/fd.hpp"

namespace xseg {

Fd open_to_read(const std::string& path);
// Reads a whole file from its start, or a pipe to its end. It refuses more than `most_bytes`.
// `path` names the file in messages.
std::string read_file(int fd, const std::string& path, size_t most_bytes);

// Splits text into lines, and drops a byte-order mark and CRLF endings. It refuses UTF-16.
std::vector<std::string_view> lines_of(std::string_view text, const std::string& path);
// Splits text at each comma. Parts may be empty.
std::vector<std::string_view> split_at_commas(std::string_view text);
// Returns the text without white space at either end.
std::string_view trimmed(std::string_view text);

}  // namespace xseg
