#pragma once

#include <array>
#include <cstdint>
#include <string_view>

namespace scriptd {

// Counts the steps that Lua would take to search for a pattern. Lua's search cannot be interrupted,
// and may take practically for ever. So this matcher first does the same search, within a limit.
class PatternCost {
 public:
  PatternCost(std::string_view text, std::string_view pattern, uint64_t most_steps)
      : text_(text), pattern_(pattern), most_steps_(most_steps) {}

  // Searches as `string.gsub` does, and returns the number of matches. Without `may_anchor`, a
  // leading "^" is an ordinary character, as in `string.gmatch`. Call it once.
  size_t find_all(size_t from, bool may_anchor, size_t most_matches);

  // Where the last match ended, or SIZE_MAX if there was none.
  size_t last_end() const { return last_end_; }
  // The steps taken. It is more than `most_steps` if the search gave up.
  uint64_t steps() const { return steps_; }

 private:
  static constexpr size_t kNone = SIZE_MAX;
  static constexpr size_t kMaxCaptures = 32;

  struct Capture {
    size_t start = 0;
    size_t end = kNone;  // kNone while the capture is open.
    bool is_position = false;
  };

  // Whether the search has to stop. At a malformed pattern, Lua stops too, with an error.
  bool is_over() const { return steps_ > most_steps_ || is_malformed_; }
  size_t fail();

  // In these methods, `at` is an offset in the text, and `item` and `end` are offsets in the
  // pattern. Each returns the offset after what it matched, or kNone.
  size_t match(size_t at, size_t item, int depth);
  size_t open_capture(size_t at, size_t item, int depth);
  size_t close_capture(size_t at, size_t item, int depth);
  size_t repeat(size_t at, size_t item, size_t end, int depth);
  size_t match_escape(size_t at, size_t& item);
  size_t end_of_class(size_t item);

  bool is_in_class(unsigned char c, size_t item, size_t end);
  bool is_in_set(unsigned char c, std::string_view set);
  bool matches_at(size_t at, size_t item, size_t end) {
    return at < text_.size() && is_in_class(static_cast<unsigned char>(text_[at]), item, end);
  }

  std::string_view text_;
  std::string_view pattern_;
  uint64_t most_steps_;
  uint64_t steps_ = 0;
  size_t last_end_ = kNone;
  bool is_malformed_ = false;
  std::array<Capture, kMaxCaptures> captures_{};
  size_t captured_ = 0;
};

}  // namespace scriptd
