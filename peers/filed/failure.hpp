#pragma once

#include <atomic>
#include <cerrno>
#include <ctime>
#include <system_error>

#include <fmt/format.h>

#include "xseg/command.hpp"
#include "xseg/log.hpp"

namespace filed {

using xseg::Status;

// For how long a failure of the disk is shown as the port's fault.
constexpr xseg::Seconds kFaultShownFor = 5;

// Converts errno to kNoSpace or kStoreError, and logs "cannot <action>", at most once a second. Any
// thread may call it.
inline Status failure(std::string_view action) {
  static std::atomic<time_t> last_logged;
  const int error = errno;
  if (const time_t now = std::time(nullptr); last_logged.exchange(now) != now) {
    xseg::log(xseg::Level::kWarning,
              fmt::format("cannot {}: {}", action, std::generic_category().message(error)));
  }
  const bool is_full = error == ENOSPC || error == EDQUOT || error == EFBIG;
  return is_full ? Status::kNoSpace : Status::kStoreError;
}

// Returns kOk, or `failure(action)` if a system call's result is negative.
inline Status status_of(int result, std::string_view action) {
  return result < 0 ? failure(action) : Status::kOk;
}

}  // namespace filed
