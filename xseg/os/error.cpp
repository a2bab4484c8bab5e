#include "xseg/os/error.hpp"

#include <cerrno>
#include <system_error>

#include <fmt/format.h>

namespace xseg {

void throw_errno(std::string_view action) {
  const std::string cause = std::generic_category().message(errno);
  throw Error(fmt::format("cannot {}: {}", action, cause));
}

std::string Quoter::operator()(std::string_view text) const { return fmt::format("{:?}", text); }

}  // namespace xseg
