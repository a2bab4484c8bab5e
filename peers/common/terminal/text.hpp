#pragma once

// Text for a terminal.

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace terminal {

// For all that comes from a segment or a peer: a byte that is not plain ASCII becomes \xNN.
std::string printable(std::string_view text);

// "1 slot", "2 slots".
std::string counted(uint64_t count, std::string_view noun);
// "12 us", "3.4 ms", "1.2 s".
std::string time_text(double microseconds);

// Rows of cells in columns. One in which all but the first row is numbers is set to the right.
using Row = std::vector<std::string>;
std::string table_text(const std::vector<Row>& rows, size_t indent = 0);

// Writes and flushes. Throws xseg::Error if standard output does not take it.
void print(std::string_view text);

}  // namespace terminal
