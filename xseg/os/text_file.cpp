#include "xseg/os/text_file.hpp"

#include <fcntl.h>

#include <array>
#include <cerrno>

#include "xseg/os/error.hpp"

namespace xseg {

Fd open_to_read(const std::string& path) {
  const std::string action = "open " + quoted(path);
  return Fd(checked(::open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NOCTTY), action));
}

std::string read_file(int fd, const std::string& path, size_t most_bytes) {
  std::string text;
  std::array<char, 4096> piece{};
  for (;;) {
    // Other processes may share the descriptor's position. A pipe has none.
    ssize_t count = ::pread(fd, piece.data(), piece.size(), static_cast<off_t>(text.size()));
    if (count < 0 && errno == ESPIPE) count = ::read(fd, piece.data(), piece.size());
    if (count < 0) throw_errno("read " + quoted(path));
    if (count == 0) return text;
    text.append(piece.data(), static_cast<size_t>(count));
    if (text.size() > most_bytes) {
      throw Error("{} is over {} KiB. Is it the right file?", quoted(path), most_bytes >> 10);
    }
  }
}

std::vector<std::string_view> lines_of(std::string_view text, const std::string& path) {
  if (text.find('\0') != std::string_view::npos) {
    throw Error("{} is not plain text. Save it as UTF-8, not UTF-16.", quoted(path));
  }
  if (text.starts_with("\xef\xbb\xbf")) text.remove_prefix(3);
  std::vector<std::string_view> lines;
  while (!text.empty()) {
    const size_t end = std::min(text.find_first_of("\r\n"), text.size());
    lines.push_back(text.substr(0, end));
    text.remove_prefix(std::min(end + (text.substr(end).starts_with("\r\n") ? 2 : 1), text.size()));
  }
  return lines;
}

std::vector<std::string_view> split_at_commas(std::string_view text) {
  std::vector<std::string_view> parts;
  for (size_t at = 0; at <= text.size(); at += parts.back().size() + 1)
    parts.push_back(text.substr(at, text.find(',', at) - at));
  return parts;
}

std::string_view trimmed(std::string_view text) {
  constexpr std::string_view kSpace = " \t\r\n";
  text.remove_prefix(std::min(text.find_first_not_of(kSpace), text.size()));
  return text.substr(0, text.find_last_not_of(kSpace) + 1);
}

}  // namespace xseg
