#pragma once

// Formats and prints the output of the command-line tools.

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace terminal {

// Replaces each byte that is not printable ASCII with \xNN. Use it on all text that comes from a
// segment or a peer.
std::string printable(std::string_view text);

// "1 slot", "2 slots".
std::string counted(uint64_t count, std::string_view noun);
// "12 us", "3.4 ms", "1.2 s".
std::string time_text(double microseconds);

// Lays rows out in columns. A column is right-aligned if all its cells below the heading are
// numbers.
using Row = std::vector<std::string>;
std::string table_text(const std::vector<Row>& rows, size_t indent = 0);

// Writes to standard output, and flushes. Throws xseg::Error if that fails.
void print(std::string_view text);

}  // namespace terminal
