#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <variant>
#include <vector>

#include <boost/container/small_vector.hpp>

namespace scriptd {

using Argument = std::variant<std::monostate, std::string_view, int64_t, double>;
using Arguments = boost::container::small_vector<Argument, 4>;

// The parameters of a method, declared as words: "limit:integer period amount:number?". A word ends
// in "?" if it is optional. The last may end in "..." if it can be repeated.
class Signature {
 public:
  // Parses the declaration. Returns an error message, which is empty on success.
  std::string declare(std::string_view words);
  // Parses a call's arguments, which colons separate. A last parameter that is text takes all the
  // rest. Returns an error message, which is empty on success.
  std::string read(std::string_view text, Arguments& arguments) const;

 private:
  enum class Kind : uint8_t { kText, kInteger, kNumber };
  struct Parameter {
    std::string name;
    Kind kind = Kind::kText;
    bool is_optional = false;
    bool repeats = false;
  };

  static std::string add(const Parameter& parameter, std::string_view word, Arguments& arguments);

  std::vector<Parameter> parameters_;
};

// Removes the text up to and including the first colon, and returns the part before the colon.
std::string_view take_part(std::string_view& text);

}  // namespace scriptd
