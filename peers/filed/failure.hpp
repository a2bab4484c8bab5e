#pragma once

#include <string_view>

#include "xseg/command.hpp"

namespace filed {

using xseg::Status;

// The status for what errno says. It logs "cannot <action>", at most once a second. Any thread may
// call it.
Status failure(std::string_view action);

// kOk, unless a system call's result is negative.
template <typename T>
Status status_of(T result, std::string_view action) {
  return result < 0 ? failure(action) : Status::kOk;
}

}  // namespace filed
