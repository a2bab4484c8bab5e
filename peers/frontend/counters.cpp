#include "peers/frontend/counters.hpp"

namespace frontend {

void count_outcome(xseg::Counters counters, xseg::Op op, xseg::Status status) {
  using enum Counter;
  using xseg::Op;
  const auto hit_or_miss = [&](Counter hits, Counter misses) {
    if (status == xseg::Status::kOk) counters.add(hits);
    if (status == xseg::Status::kNotFound) counters.add(misses);
  };
  if (status == xseg::Status::kNoMemory) return counters.add(kStoreNoMemory);
  switch (op) {
    case Op::kGet:
      counters.add(kCmdGet);
      return hit_or_miss(kGetHits, kGetMisses);
    case Op::kGetAndTouch:
    case Op::kTouch:
      counters.add(kCmdTouch);
      return hit_or_miss(kTouchHits, kTouchMisses);
    case Op::kCompareAndSwap:
      hit_or_miss(kCasHits, kCasMisses);
      if (status == xseg::Status::kExists) counters.add(kCasBadval);
      [[fallthrough]];
    case Op::kSet:
    case Op::kAdd:
    case Op::kReplace:
    case Op::kAppend:
    case Op::kPrepend:
      return counters.add(kCmdSet);
    case Op::kDelete:
      return hit_or_miss(kDeleteHits, kDeleteMisses);
    case Op::kIncrement:
      return hit_or_miss(kIncrHits, kIncrMisses);
    case Op::kDecrement:
      return hit_or_miss(kDecrHits, kDecrMisses);
    case Op::kFlush:
      return counters.add(kCmdFlush);
    default:
      return;
  }
}

}  // namespace frontend
