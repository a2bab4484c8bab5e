#include "peers/scriptd/signature.hpp"

#include <algorithm>
#include <charconv>
#include <cmath>
#include <optional>
#include <sstream>
#include <utility>

#include <fmt/core.h>

#include "peers/scriptd/limits.hpp"
#include "xseg/os/error.hpp"

namespace scriptd {
namespace {

bool take_suffix(std::string_view& word, std::string_view suffix) {
  const bool has_it = word.ends_with(suffix);
  if (has_it) word.remove_suffix(suffix.size());
  return has_it;
}

template <typename Number>
std::optional<Number> number_in(std::string_view word) {
  Number number{};
  const auto [end, error] = std::from_chars(word.data(), word.data() + word.size(), number);
  const bool is_whole = error == std::errc() && end == word.data() + word.size();
  return is_whole && std::isfinite(number) ? std::optional(number) : std::nullopt;
}

}  // namespace

std::string_view take_part(std::string_view& text) {
  const std::string_view part = text.substr(0, text.find(':'));
  text.remove_prefix(std::min(part.size() + 1, text.size()));
  return part;
}

std::string Signature::declare(std::string_view words) {
  std::istringstream stream{std::string(words)};
  for (std::string whole; stream >> whole;) {
    if (!parameters_.empty() && parameters_.back().repeats)
      return "only the last argument can be repeated";
    std::string_view word = whole;
    Parameter& parameter = parameters_.emplace_back();
    parameter.is_optional = take_suffix(word, "?");
    parameter.repeats = take_suffix(word, "...");
    if (take_suffix(word, ":integer")) {
      parameter.kind = Kind::kInteger;
    } else if (take_suffix(word, ":number")) {
      parameter.kind = Kind::kNumber;
    }
    const auto is_of_a_name = [](unsigned char c) { return std::isalnum(c) != 0 || c == '_'; };
    if (word.empty() || !std::ranges::all_of(word, is_of_a_name)) {
      return fmt::format("{} declares no argument. Write NAME, NAME:integer or NAME:number",
                         xseg::quoted(whole));
    }
    parameter.name = word;
  }
  return {};
}

std::string Signature::read(std::string_view text, Arguments& arguments) const {
  for (const Parameter& parameter : parameters_) {
    const bool has_the_rest =
        &parameter == &parameters_.back() && parameter.kind == Kind::kText && !parameter.repeats;
    do {
      const std::string_view word = has_the_rest ? std::exchange(text, {}) : take_part(text);
      if (arguments.size() == kMaxArguments)
        return fmt::format("{} arguments is the most", kMaxArguments);
      if (std::string error = add(parameter, word, arguments); !error.empty()) return error;
    } while (parameter.repeats && !text.empty());
  }
  return text.empty() ? "" : xseg::quoted(text) + " is one argument too many";
}

std::string Signature::add(const Parameter& parameter, std::string_view word,
                           Arguments& arguments) {
  if (word.empty()) {
    if (!parameter.is_optional) return parameter.name + " is missing";
    if (!parameter.repeats) arguments.emplace_back();
  } else if (parameter.kind == Kind::kText) {
    // In an answer that is a list, such an argument would look like two members.
    if (word.find_first_of("\r\n") != std::string_view::npos)
      return parameter.name + " has a line break";
    arguments.emplace_back(word);
  } else if (const std::optional<int64_t> integer = number_in<int64_t>(word)) {
    arguments.emplace_back(*integer);
  } else if (const auto real = number_in<double>(word); real && parameter.kind == Kind::kNumber) {
    arguments.emplace_back(*real);
  } else {
    return fmt::format("{} must be {}, not {}", parameter.name,
                       parameter.kind == Kind::kInteger ? "an integer" : "a number",
                       xseg::quoted(word));
  }
  return {};
}

}  // namespace scriptd
