#pragma once

// The codes that start the answer of a failed call. A space and the cause follow each but
// kCacheMiss.

#include <string>
#include <string_view>

#include "peers/scriptd/limits.hpp"

namespace scriptd::errors {

constexpr std::string_view kCacheMiss = "ERROR_CACHE_MISS";
constexpr std::string_view kArgument = "ERROR_ARGUMENT";
constexpr std::string_view kScript = "ERROR_SCRIPT";
constexpr std::string_view kBudget = "ERROR_BUDGET";
constexpr std::string_view kDamaged = "ERROR_DAMAGED";
constexpr std::string_view kTooLarge = "ERROR_TOO_LARGE";
constexpr std::string_view kConflict = "ERROR_CONFLICT";
constexpr std::string_view kSetUp = "ERROR_SETUP";

inline std::string text(std::string_view kind, std::string_view cause) {
  constexpr size_t kLongestCause = 512;
  return std::string(kind).append(" ").append(cause.substr(0, kLongestCause));
}

inline std::string too_many_accesses() {
  return text(kBudget, "it uses other items over " + std::to_string(kMaxAccesses) + " times");
}

}  // namespace scriptd::errors
