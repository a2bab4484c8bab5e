#include "tests/xtypes/store_trace.hpp"

#include <algorithm>
#include <cstring>

#include "tests/store_steps.hpp"

namespace xtypes {

StoreTrace::StoreTrace(std::span<std::byte> memory, const std::function<void()>& act)
    : before_(memory.begin(), memory.end()) {
  std::vector<std::byte> seen = before_;
  step_stores({memory}, act, [&](const Ranges& touched) {
    const size_t words = words_.size();
    for (const std::span<std::byte> page : touched) {
      note_changes(memory, seen, static_cast<size_t>(page.data() - memory.data()), page.size());
    }
    if (words_.size() != words) ends_.push_back(words_.size());
  });
}

void StoreTrace::note_changes(std::span<const std::byte> memory, std::span<std::byte> seen,
                              size_t at, size_t bytes) {
  if (std::memcmp(&memory[at], &seen[at], bytes) == 0) return;
  if (bytes == sizeof(Word::bytes)) {
    std::memcpy(&seen[at], &memory[at], bytes);
    std::memcpy(words_.emplace_back(Word{at, {}}).bytes.data(), &seen[at], bytes);
    return;
  }
  for (size_t part = at; part < at + bytes; part += bytes / 8) {
    note_changes(memory, seen, part, bytes / 8);
  }
}

void StoreTrace::replay(
    const std::function<bool(size_t, std::span<const std::byte>)>& visit) const {
  std::vector<std::byte> state = before_;
  size_t word = 0;
  for (size_t store = 0; visit(store, state) && store < stores(); ++store) {
    for (; word < ends_[store]; ++word) {
      std::ranges::copy(words_[word].bytes, &state[words_[word].offset]);
    }
  }
}

}  // namespace xtypes
