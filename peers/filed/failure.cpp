#include "peers/filed/failure.hpp"

#include <atomic>
#include <cerrno>
#include <ctime>
#include <system_error>

#include <fmt/format.h>

#include "xseg/log.hpp"

namespace filed {

Status failure(std::string_view action) {
  static std::atomic<time_t> last_logged;
  const int error = errno;
  if (const time_t now = std::time(nullptr); last_logged.exchange(now) != now) {
    xseg::log(xseg::Level::kWarning,
              fmt::format("cannot {}: {}", action, std::generic_category().message(error)));
  }
  return error == ENOSPC || error == EDQUOT || error == EFBIG ? Status::kNoSpace
                                                              : Status::kStoreError;
}

}  // namespace filed
