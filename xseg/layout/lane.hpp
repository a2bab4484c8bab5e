#pragma once

#include <boost/lockfree/spsc_queue.hpp>

#include "xseg/ids.hpp"
#include "xseg/limits.hpp"

namespace xseg {

// An entry in a lane, which tells the receiver to look at a slot. The receiver ignores it unless
// the slot's state agrees.
struct Notice {
  Offset slot;
  uint32_t generation;
};
static_assert(sizeof(Notice) == 8);

using NoticeQueue =
    boost::lockfree::spsc_queue<Notice, boost::lockfree::capacity<limits::kLaneNotices>>;

// The queues between one upstream thread and one downstream thread.
//
// Invariants:
//  1. Each queue has one producer and one consumer, for as long as the lane exists.
//  2. Notices that a queue has no space for stay with their producer, in order. So neither sending
//     nor replying ever blocks, and slow requests take no space from others.
//  3. A consumer marks a slot taken before it moves the queue's cursor past the notice.
struct Lane {
  alignas(kLineBytes) NoticeQueue requests;
  alignas(kLineBytes) NoticeQueue replies;
};
// Boost's layout is part of ours: two cursors a line apart, and the elements.
static_assert(sizeof(NoticeQueue) == 4176 && sizeof(Lane) == 8448);

}  // namespace xseg
