#pragma once

// Splits a line of the text protocol into words.

#include <algorithm>
#include <array>
#include <string_view>

namespace memcached {

inline void skip_spaces(std::string_view& text) {
  while (text.starts_with(' ')) text.remove_prefix(1);
}

// Returns the first word of `text`, and removes that word and the spaces after it. Only a space
// ends a word.
[[gnu::always_inline]] inline std::string_view take_word(std::string_view& text) {
  const bool is_letter = !text.empty() && text[0] != ' ' && (text.size() == 1 || text[1] == ' ');
  const std::string_view word = text.substr(0, is_letter ? 1 : text.find(' '));
  text.remove_prefix(word.size());
  skip_spaces(text);
  return word;
}

// The words of a command line after the command's name.
class Arguments {
 public:
  explicit Arguments(std::string_view text) {
    for (; !text.empty(); ++count_) words_[std::min(count_, words_.size() - 1)] = take_word(text);
  }

  size_t count() const { return count_; }
  // Empty if there is no such word. Only the first six words and the last are kept, because no
  // command reads any other.
  std::string_view operator[](size_t index) const { return words_[index]; }
  std::string_view last() const { return words_[std::clamp<size_t>(count_, 1, words_.size()) - 1]; }
  bool noreply() const { return last() == "noreply"; }

 private:
  std::array<std::string_view, 7> words_{};
  size_t count_ = 0;
};

}  // namespace memcached
