#pragma once

#include "peers/common/items/states.hpp"

namespace replicator {

// An item as a write has left it, worked out from the command and its result.
class WrittenState {
 public:
  static constexpr size_t kLargestValue = size_t{256} << 10;

  // Whether those two tell all of the item. They do after the usual stores, deletes and counts.
  static bool is_known(const xseg::Command& command, const xseg::Result& result);

  // The state must be known. The command's key and value must outlive this object.
  WrittenState(const xseg::Command& command, const xseg::Result& result, xseg::Seconds now);
  WrittenState(const WrittenState&) = delete;
  WrittenState& operator=(const WrittenState&) = delete;

  const items::State& state() const { return state_; }
  std::string_view value() const { return value_; }

 private:
  items::State state_;
  std::string_view value_;
  std::array<char, 20> digits_{};
};

}  // namespace replicator
