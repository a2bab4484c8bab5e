#include "peers/scriptd/lua/pattern_cost.hpp"

#include <cctype>
#include <utility>

namespace scriptd {
namespace {

constexpr int kDeepestMatch = 256;  // Lua gives up sooner.

// Whether `c` is in the class that "%" and this letter name.
bool is_in_named_class(unsigned char c, char letter) {
  constexpr std::string_view kNames = "acdglpsuwxz";
  constexpr auto kIsZero = [](int byte) { return byte == 0 ? 1 : 0; };
  constexpr std::array<int (*)(int), kNames.size()> kTests{isalpha, iscntrl,  isdigit, isgraph,
                                                           islower, ispunct,  isspace, isupper,
                                                           isalnum, isxdigit, kIsZero};
  const auto name = static_cast<unsigned char>(letter);
  const size_t index = kNames.find(static_cast<char>(std::tolower(name)));
  if (index == std::string_view::npos) return c == name;
  return (kTests[index](c) != 0) == (std::islower(name) != 0);
}

}  // namespace

size_t PatternCost::find_all(size_t from, bool may_anchor, size_t most_matches) {
  const bool is_anchored = may_anchor && pattern_.starts_with('^');
  if (is_anchored) pattern_.remove_prefix(1);
  size_t matches = 0;
  for (size_t at = from; at <= text_.size() && matches < most_matches && !is_over();) {
    captured_ = 0;
    if (const size_t end = match(at, 0, 0); end != kNone && end != last_end_) {
      at = last_end_ = end;
      ++matches;
    } else {
      ++at;
    }
    if (is_anchored) break;
  }
  return matches;
}

size_t PatternCost::fail() {
  is_malformed_ = true;
  return kNone;
}

size_t PatternCost::match(size_t at, size_t item, int depth) {
  if (depth > kDeepestMatch) return fail();
  for (++steps_; item < pattern_.size() && at != kNone && !is_over(); ++steps_) {
    const std::string_view rest = pattern_.substr(item);
    if (rest[0] == '(') return open_capture(at, item + 1, depth + 1);
    if (rest[0] == ')') return close_capture(at, item + 1, depth + 1);
    if (rest == "$") return at == text_.size() ? at : kNone;
    if (rest[0] == '%' && rest.find_first_of("bf0123456789", 1) == 1) {
      at = match_escape(at, item);
      continue;
    }
    const size_t end = end_of_class(item);
    if (end == kNone) return kNone;
    const char count = end < pattern_.size() ? pattern_[end] : '\0';
    const bool may_skip = count == '*' || count == '-' || count == '?';
    if (!matches_at(at, item, end)) {
      if (!may_skip) return kNone;
      item = end + 1;
    } else if (count == '?') {
      if (const size_t found = match(at + 1, end + 1, depth + 1); found != kNone) return found;
      item = end + 1;
    } else if (may_skip || count == '+') {
      return repeat(at, item, end, depth + 1);
    } else {
      ++at;
      item = end;
    }
  }
  return is_over() ? kNone : at;
}

size_t PatternCost::open_capture(size_t at, size_t item, int depth) {
  if (captured_ == kMaxCaptures) return fail();
  const bool is_position = pattern_.substr(item).starts_with(')');
  captures_[captured_++] = {at, is_position ? at : kNone, is_position};
  const size_t found = match(at, is_position ? item + 1 : item, depth);
  if (found == kNone) --captured_;
  return found;
}

size_t PatternCost::close_capture(size_t at, size_t item, int depth) {
  for (size_t index = captured_; index-- > 0;) {
    if (captures_[index].end != kNone) continue;
    captures_[index].end = at;
    const size_t found = match(at, item, depth);
    if (found == kNone) captures_[index].end = kNone;
    return found;
  }
  return fail();
}

size_t PatternCost::repeat(size_t at, size_t item, size_t end, int depth) {
  const char count = pattern_[end];
  const size_t least = count == '+' ? at + 1 : at;
  while (count != '-' && !is_over() && matches_at(at, item, end)) {
    ++at;
    ++steps_;
  }
  for (; !is_over(); at = count == '-' ? at + 1 : at - 1) {
    if (const size_t found = match(at, end + 1, depth); found != kNone) return found;
    if (count == '-' ? !matches_at(at, item, end) : at == least) break;
  }
  return kNone;
}

// Matches %b (balanced), %f (frontier) or a back-reference, and moves `item` past it.
size_t PatternCost::match_escape(size_t at, size_t& item) {
  const char letter = pattern_[item + 1];
  const std::string_view rest = pattern_.substr(item += 2);
  if (letter == 'b') {
    if (rest.size() < 2) return fail();
    item += 2;
    if (!text_.substr(at).starts_with(rest[0])) return kNone;
    for (size_t open = 1; ++at < text_.size(); ++steps_) {
      if (text_[at] == rest[1] && --open == 0) return at + 1;
      if (text_[at] == rest[0] && text_[at] != rest[1]) ++open;
    }
    return kNone;
  }
  if (letter == 'f') {
    const size_t end = rest.starts_with('[') ? end_of_class(item) : fail();
    if (end == kNone) return kNone;
    const size_t set = std::exchange(item, end);
    const auto has = [&](size_t index) {
      return is_in_class(index < text_.size() ? static_cast<unsigned char>(text_[index]) : 0, set,
                         end);
    };
    return !has(at - 1) && has(at) ? at : kNone;
  }
  const auto index = static_cast<size_t>(letter - '1');
  if (index >= captured_ || captures_[index].end == kNone) return fail();
  const Capture& capture = captures_[index];
  const std::string_view again = text_.substr(capture.start, capture.end - capture.start);
  steps_ += again.size() / 16;
  return !capture.is_position && text_.substr(at).starts_with(again) ? at + again.size() : kNone;
}

size_t PatternCost::end_of_class(size_t item) {
  const char first = pattern_[item++];
  if (first == '%') return item < pattern_.size() ? item + 1 : fail();
  if (first != '[') return item;
  if (pattern_.substr(item).starts_with('^')) ++item;
  do {  // The first member may be a "]".
    if (item >= pattern_.size()) return fail();
    item += pattern_[item] == '%' ? 2U : 1U;
    ++steps_;
  } while (item >= pattern_.size() || pattern_[item] != ']');
  return item + 1;
}

bool PatternCost::is_in_class(unsigned char c, size_t item, size_t end) {
  const char first = pattern_[item];
  if (first == '%') return is_in_named_class(c, pattern_[item + 1]);
  if (first != '[') return first == '.' || static_cast<unsigned char>(first) == c;
  const std::string_view set = pattern_.substr(item + 1, end - item - 2);
  return set.starts_with('^') ? !is_in_set(c, set.substr(1)) : is_in_set(c, set);
}

bool PatternCost::is_in_set(unsigned char c, std::string_view set) {
  const auto byte = [set](size_t index) { return static_cast<unsigned char>(set[index]); };
  for (size_t i = 0; i < set.size(); ++i, ++steps_) {
    if (set[i] == '%') {
      if (is_in_named_class(c, ++i < set.size() ? set[i] : ']')) return true;
    } else if (i + 2 < set.size() && set[i + 1] == '-') {
      if (byte(i) <= c && c <= byte(i + 2)) return true;
      i += 2;
    } else if (byte(i) == c) {
      return true;
    }
  }
  return false;
}

}  // namespace scriptd
