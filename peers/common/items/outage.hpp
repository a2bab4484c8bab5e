#pragma once

// A proxy and a ring may answer as if a key were absent while its server or cell is down. The
// frontend counts such answers, so they differ from real misses in their `number`.

#include "xseg/command.hpp"

namespace items {

constexpr uint64_t kOutageNumber = UINT64_MAX;
constexpr xseg::Result kOutageMiss{
    .status = xseg::Status::kNotFound, .number = kOutageNumber, .marks = xseg::kKeepNoCopy};

constexpr bool is_outage_miss(const xseg::Result& result) {
  return (result.status == xseg::Status::kNotFound || result.status == xseg::Status::kNotStored) &&
         result.number == kOutageNumber;
}

}  // namespace items
