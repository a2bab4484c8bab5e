#include "xseg/os/error.hpp"

#include <algorithm>
#include <bit>
#include <cerrno>
#include <system_error>

namespace xseg {

void throw_errno(std::string_view action) {
  throw Error("cannot {}: {}", action, std::generic_category().message(errno));
}

// fmt 9 does not escape two kinds of invalid UTF-8: a continuation byte with no lead byte, which a
// terminal may take as a control code, and the lead byte of a sequence of five or more.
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
