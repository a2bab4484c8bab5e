#include "xseg/os/error.hpp"

#include <algorithm>
#include <bit>
#include <cerrno>
#include <system_error>

#include <fmt/format.h>

namespace xseg {

void throw_errno(std::string_view action) {
  throw Error("cannot {}: {}", action, std::generic_category().message(errno));
}

// fmt 9 lets through some bytes that are no UTF-8: a continuation with no lead, which a terminal
// may obey, and a lead of five bytes or more.
std::string Quoter::operator()(std::string_view text) const {
  std::string escaped;
  int continuations = 0;
  for (const char c : fmt::format("{:?}", text)) {
    const auto byte = static_cast<unsigned char>(c);
    const int ones = std::countl_one(byte);
    if ((ones == 1 && continuations == 0) || ones > 4) {
      escaped += fmt::format("\\x{:02x}", byte);
    } else {
      escaped += c;
      continuations = std::max((ones == 1 ? continuations : ones) - 1, 0);
    }
  }
  return escaped;
}

}  // namespace xseg
