#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string_view>

namespace scriptd {

// Finds out what Lua's search for a pattern would cost. That search cannot be interrupted, and may
// take for ever, so this one first goes the same way and counts its steps.
class Rehearsal {
 public:
  Rehearsal(std::string_view text, std::string_view pattern, uint64_t most_steps)
      : text_(text), pattern_(pattern), most_steps_(most_steps) {}

  // As `string.match`. Gives where the match ends.
  std::optional<size_t> find_first(size_t from);
  // As `string.gmatch`, or `string.gsub` with `may_anchor`. Gives the number of matches.
  size_t find_all(size_t from, bool may_anchor, size_t most_matches);

  // More than the most, if it gave up.
  uint64_t steps() const { return steps_; }

 private:
  static constexpr size_t kNone = SIZE_MAX;
  static constexpr size_t kMostCaptures = 32;

  struct Capture {
    size_t start = 0;
    size_t end = kNone;  // While it is open.
    bool is_position = false;
  };

  // Past either of these, all fails at once. Lua raises an error at a flaw.
  bool is_over() const { return steps_ > most_steps_ || has_met_flaw_; }
  size_t flaw();
  bool take_anchor();

  // These take a place in the text and one in the pattern. They give a later one, or kNone.
  size_t match(size_t at, size_t item, int depth);
  size_t open_capture(size_t at, size_t item, int depth);
  size_t close_capture(size_t at, size_t item, int depth);
  size_t repeat(size_t at, size_t item, size_t end, int depth);
  size_t pass_escape(size_t at, size_t& item);
  size_t end_of_class(size_t item);

  bool is_in_class(unsigned char c, size_t item, size_t end);
  bool is_in_set(unsigned char c, std::string_view set);
  bool fits(size_t at, size_t item, size_t end) {
    return at < text_.size() && is_in_class(static_cast<unsigned char>(text_[at]), item, end);
  }

  std::string_view text_;
  std::string_view pattern_;
  uint64_t most_steps_;
  uint64_t steps_ = 0;
  bool has_met_flaw_ = false;
  std::array<Capture, kMostCaptures> captures_{};
  size_t captured_ = 0;
};

}  // namespace scriptd
