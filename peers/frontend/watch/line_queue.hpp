#pragma once

#include <cstdint>
#include <deque>
#include <string>
#include <string_view>
#include <utility>

namespace frontend::watch {

// The lines that wait for one watcher, in bounded memory. Lines that do not fit are dropped, and a
// line "skipped=N" takes their place. The caller does any locking.
class LineQueue {
 public:
  static constexpr size_t kChunkBytes = size_t{16} << 10;
  static constexpr size_t kMaxChunks = 64;

  // Adds a line, which has its ending and is much shorter than a chunk. False if it was dropped.
  bool push(std::string_view line) {
    if (chunks_.empty() || chunks_.back().text.size() + line.size() + kNoticeBytes > kChunkBytes) {
      if (chunks_.size() == kMaxChunks) {
        ++skipped_;
        return false;
      }
      chunks_.emplace_back().text.reserve(kChunkBytes);
    }
    Chunk& last = chunks_.back();
    last.lines += 1 + skipped_;
    if (skipped_ != 0) last.text += take_notice();
    last.text += line;
    return true;
  }
  // Counts lines that were lost before they got here.
  void skip(uint64_t lines) { skipped_ += lines; }
  // Drops all lines, and counts them as skipped.
  void skip_all() {
    for (const Chunk& chunk : std::exchange(chunks_, {})) skipped_ += chunk.lines;
  }

  bool empty() const { return chunks_.empty() && skipped_ == 0; }
  // Removes and returns the oldest lines, of at most kChunkBytes.
  std::string pop() {
    if (chunks_.empty()) return skipped_ != 0 ? take_notice() : std::string();
    std::string text = std::move(chunks_.front().text);
    chunks_.pop_front();
    return text;
  }

 private:
  static constexpr size_t kNoticeBytes = 32;

  struct Chunk {
    std::string text;
    uint64_t lines = 0;  // With those that its notices stand for.
  };

  std::string take_notice() {
    return "skipped=" + std::to_string(std::exchange(skipped_, 0)) + "\n";
  }

  std::deque<Chunk> chunks_;
  uint64_t skipped_ = 0;  // Since the last line in `chunks_`.
};

}  // namespace frontend::watch
