#pragma once

// How memcached's protocols write an expiry time.

#include "xseg/command.hpp"

namespace memcached {

constexpr xseg::Seconds kLongestRelativeExpiry = 30 * 24 * 60 * 60;

// Converts a client's expiry time to a Unix time. Zero means never, a negative time has passed, a
// time of up to 30 days counts from now, and a larger one is a Unix time already.
constexpr xseg::Seconds absolute_expiry(int64_t exptime, xseg::Seconds now) {
  if (exptime <= 0) return exptime == 0 ? xseg::kNever : xseg::kLongAgo;
  if (exptime <= kLongestRelativeExpiry) exptime += now;
  return exptime < UINT32_MAX ? static_cast<xseg::Seconds>(exptime) : UINT32_MAX;
}

// As `absolute_expiry`, for a time that the client wrote in decimal. Some clients, such as
// libmemcached, write a negative time as its unsigned 32 bits. So the last year of the 32-bit
// range, from 2105, counts as the past.
constexpr xseg::Seconds absolute_expiry_of_text(int64_t exptime, xseg::Seconds now) {
  constexpr int64_t kYear = int64_t{366} * 24 * 60 * 60;
  const bool has_wrapped = exptime <= UINT32_MAX && exptime > UINT32_MAX - kYear;
  return has_wrapped ? xseg::kLongAgo : absolute_expiry(exptime, now);
}

}  // namespace memcached
