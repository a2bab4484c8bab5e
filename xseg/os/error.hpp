#pragma once

#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>

#include <fmt/format.h>

namespace xseg {

// A failure while starting or administering. The message says what went wrong and what to do.
// Nothing on a request's path throws: there, failures are Status values.
class Error : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
  // Builds the message as fmt::format does.
  template <typename... Args>
  explicit Error(fmt::format_string<Args...> text, Args&&... args)
      : runtime_error(fmt::format(text, std::forward<Args>(args)...)) {}
};

// /dev/shm is full. The same attempt can succeed once there is space.
class ShmFullError : public Error {
 public:
  using Error::Error;
};

// Throws "cannot <action>: <what errno means>".
[[noreturn]] void throw_errno(std::string_view action);

// Returns the result of a system call. If that is negative, it calls `throw_errno`.
template <typename T>
T checked(T result, std::string_view action) {
  if (result < 0) throw_errno(action);
  return result;
}

// `quoted(text)` returns the text in quotes, with control bytes escaped, for showing a user's input
// in a message. It is an object, so that argument-dependent lookup never picks std::quoted.
struct Quoter {
  std::string operator()(std::string_view text) const;
};
inline constexpr Quoter quoted;

}  // namespace xseg
