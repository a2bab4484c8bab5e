#pragma once

#include <array>
#include <cstddef>
#include <functional>
#include <span>
#include <vector>

namespace xtypes {

// Every state that some code takes a piece of memory through, and so all that a kill could leave.
class StoreTrace {
 public:
  // Runs `act`, on this thread. `memory` is whole pages.
  StoreTrace(std::span<std::byte> memory, const std::function<void()>& act);

  // The instructions that changed the memory. A long run of them that fills one range counts as
  // few.
  size_t stores() const { return ends_.size(); }
  // Calls `visit(stores, state)` with the memory as it was before the first store and after each,
  // until that returns false.
  void replay(const std::function<bool(size_t, std::span<const std::byte>)>& visit) const;

 private:
  struct Word {
    size_t offset;
    std::array<std::byte, 8> bytes;
  };

  void note_changes(std::span<const std::byte> memory, std::span<std::byte> seen, size_t at,
                    size_t bytes);

  std::vector<std::byte> before_;
  std::vector<Word> words_;
  std::vector<size_t> ends_;  // For each store, where its words end.
};

}  // namespace xtypes
