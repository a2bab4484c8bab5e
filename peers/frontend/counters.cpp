#include "peers/frontend/counters.hpp"

namespace frontend {

void count_outcome(xseg::Counters counters, xseg::Op op, xseg::Status status) {
  using xseg::Op;
  const auto hit_or_miss = [&](Counter hits, Counter misses) {
    if (status == xseg::Status::kOk) counters.add(hits);
    if (status == xseg::Status::kNotFound) counters.add(misses);
  };
  if (status == xseg::Status::kNoMemory) return counters.add(Counter("store_no_memory"));
  switch (op) {
    case Op::kGet:
      counters.add(Counter("cmd_get"));
      return hit_or_miss(Counter("get_hits"), Counter("get_misses"));
    case Op::kGetAndTouch:
    case Op::kTouch:
      counters.add(Counter("cmd_touch"));
      return hit_or_miss(Counter("touch_hits"), Counter("touch_misses"));
    case Op::kCompareAndSwap:
      hit_or_miss(Counter("cas_hits"), Counter("cas_misses"));
      if (status == xseg::Status::kExists) counters.add(Counter("cas_badval"));
      [[fallthrough]];
    case Op::kSet:
    case Op::kAdd:
    case Op::kReplace:
    case Op::kAppend:
    case Op::kPrepend:
      return counters.add(Counter("cmd_set"));
    case Op::kDelete:
      return hit_or_miss(Counter("delete_hits"), Counter("delete_misses"));
    case Op::kIncrement:
      return hit_or_miss(Counter("incr_hits"), Counter("incr_misses"));
    case Op::kDecrement:
      return hit_or_miss(Counter("decr_hits"), Counter("decr_misses"));
    case Op::kFlush:
      return counters.add(Counter("cmd_flush"));
    case Op::kFlushPrefix:
      return counters.add(Counter("cmd_flush_prefix"));
    default:
      return;
  }
}

}  // namespace frontend
