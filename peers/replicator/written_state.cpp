#include "peers/replicator/written_state.hpp"

#include <charconv>

#include "peers/common/items/effect.hpp"

namespace replicator {

using xseg::Op;

bool WrittenState::is_known(const xseg::Command& command, const xseg::Result& result) {
  constexpr uint32_t kKnownOptions = xseg::kIfCas | xseg::kMarkBinaryKey | xseg::kStrong |
                                     xseg::kIfUntouched | xseg::kClaim | xseg::kForRefusedSet;
  if ((command.options & ~kKnownOptions) != 0) return false;
  const bool is_ok = result.status == xseg::Status::kOk;
  switch (command.op) {
    case Op::kDelete:
      return is_ok || result.status == xseg::Status::kNotFound;
    case Op::kSet:
    case Op::kAdd:
    case Op::kReplace:
    case Op::kCompareAndSwap:
    case Op::kIncrement:
    case Op::kDecrement:
      // With -C, a result does not show the CAS.
      return is_ok && result.cas != 0 && command.value.size() <= kLargestValue;
    default:
      return false;
  }
}

WrittenState::WrittenState(const xseg::Command& command, const xseg::Result& result,
                           xseg::Seconds now)
    : state_{.key = command.key, .is_absent = command.op == Op::kDelete} {
  if (state_.is_absent) return;
  const bool counts = command.op == Op::kIncrement || command.op == Op::kDecrement;
  value_ = counts
               ? std::string_view(digits_.data(),
                                  std::to_chars(digits_.begin(), digits_.end(), result.number).ptr)
               : command.value;
  state_.value_size = value_.size();
  state_.flags = counts ? result.flags : command.flags;
  state_.expiry = counts ? result.expiry : command.expiry;
  state_.marks = counts ? result.marks : items::marks_of_store(command);
  state_.last_access = now;
  state_.cas = result.cas;
}

}  // namespace replicator
