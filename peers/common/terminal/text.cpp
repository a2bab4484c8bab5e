#include "peers/common/terminal/text.hpp"

#include <algorithm>
#include <cstdio>

#include <fmt/format.h>

#include "xseg/os/error.hpp"

namespace terminal {
namespace {

// A dash stands for a number that is not known.
bool is_number(std::string_view cell) {
  return cell.empty() || cell == "-" || (cell.front() >= '0' && cell.front() <= '9');
}

}  // namespace

std::string printable(std::string_view text) {
  std::string safe;
  for (const char c : text) {
    safe += c >= ' ' && c <= '~' ? std::string(1, c)
                                 : fmt::format("\\x{:02x}", static_cast<uint8_t>(c));
  }
  return safe;
}

std::string counted(uint64_t count, std::string_view noun) {
  return fmt::format("{} {}{}", count, noun, count == 1 ? "" : "s");
}

std::string time_text(double microseconds) {
  if (microseconds < 1e3) return fmt::format("{:.0f} us", microseconds);
  if (microseconds < 1e6) return fmt::format("{:.1f} ms", microseconds / 1e3);
  return fmt::format("{:.1f} s", microseconds / 1e6);
}

std::string table_text(const std::vector<Row>& rows, size_t indent) {
  struct Column {
    size_t width = 0;
    bool has_words = false;
  };
  std::vector<Column> columns;
  for (const Row& row : rows) {
    columns.resize(std::max(columns.size(), row.size()));
    for (size_t i = 0; i < row.size(); ++i) {
      columns[i].width = std::max(columns[i].width, row[i].size());
      columns[i].has_words |= (&row != rows.data() || rows.size() == 1) && !is_number(row[i]);
    }
  }
  std::string text;
  for (const Row& row : rows) {
    std::string line(indent, ' ');
    for (size_t i = 0; i < row.size(); ++i) {
      line += columns[i].has_words ? fmt::format("{:<{}}  ", row[i], columns[i].width)
                                   : fmt::format("{:>{}}  ", row[i], columns[i].width);
    }
    text += line.erase(line.find_last_not_of(' ') + 1) + '\n';
  }
  return text;
}

void print(std::string_view text) {
  if (std::fwrite(text.data(), 1, text.size(), stdout) != text.size() || std::fflush(stdout) != 0) {
    xseg::throw_errno("write to standard output");
  }
}

}  // namespace terminal
