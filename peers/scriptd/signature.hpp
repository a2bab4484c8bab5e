#pragma once

#include <string>
#include <string_view>
#include <variant>
#include <vector>

#include <boost/container/small_vector.hpp>

namespace scriptd {

using Argument = std::variant<std::monostate, std::string_view, int64_t, double>;
using Arguments = boost::container::small_vector<Argument, 4>;

// The arguments that a method takes, declared as words: "limit:integer period amount:number?".
// A word may end in "?" if it can be left out, and the last in "..." if it can be repeated.
class Signature {
 public:
  // Both give what is wrong, or nothing.
  std::string declare(std::string_view words);
  // Colons part the arguments, but a last one that is text has all the rest.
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

// Takes what comes before the first colon off the text, and the colon too.
std::string_view take_part(std::string_view& text);

}  // namespace scriptd
