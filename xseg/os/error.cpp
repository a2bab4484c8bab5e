#include "xseg/os/error.hpp"

#include <cerrno>
#include <system_error>

#include <fmt/format.h>

namespace xseg {

void throw_errno(std::string_view action) {
  const std::string cause = std::generic_category().message(errno);
  throw Error(fmt::format("cannot {}: {}", action, cause));
}

std::string quoted(std::string_view text) { return fmt::format("{:?}", text); }

}  // namespace xseg
