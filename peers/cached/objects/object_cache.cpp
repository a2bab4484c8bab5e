#include "peers/cached/objects/object_cache.hpp"

#include <bit>

namespace cached {

using xseg::Command;
using xseg::Op;

ObjectCache::ObjectCache(Depot& depot, unsigned thread, xseg::Loop& loop)
    : depot_(depot),
      loop_(loop),
      bucket_bytes_(depot.file.shape().bucket_bytes),
      bucket_shift_(static_cast<unsigned>(std::countr_zero(bucket_bytes_))),
      shelf_(depot, thread, loop.binding().dirty_bytes()),
      flusher_(depot, thread, shelf_, loop),
      turns_(loop.scheduler()) {
  on_tick();
}

void ObjectCache::begin_batch(std::span<const xseg::Request> requests) {
  shelf_.keep_up(loop_.now());
  shelf_.prefetch(requests);
  bytes_since_replies_ = 0;
  // Half of a batch of small blocks, and each large one.
  bytes_between_replies_ = std::max<size_t>(requests.size(), 4) * 2048;
}

void ObjectCache::serve(xseg::Request request) {
  if (bytes_since_replies_ >= bytes_between_replies_) {
    bytes_since_replies_ = 0;
    loop_.endpoint().send_replies();
  }
  if (has_range(request.op())) bytes_since_replies_ += request.command().length;
  switch (request.op()) {
    case Op::kRead:
      return serve_read(std::move(request));
    case Op::kWrite:
    case Op::kZero:
      return serve_write(std::move(request));
    case Op::kInfo:
      return loop_.spawn(tell_size(std::move(request)));
    case Op::kCopy:
    case Op::kDeleteObject:
      return loop_.spawn(replace(std::move(request)));
    default:
      return loop_.spawn(flush(std::move(request)));
  }
}

void ObjectCache::on_tick() {
  shelf_.keep_up(loop_.now());
  shelf_.share_out();
  const xseg::Counters counters = loop_.counters();
  counters.set(Counter("objects"), shelf_.objects());
  counters.set(Counter("buckets"), shelf_.buckets());
  counters.set(Counter("evicted_buckets"), shelf_.evicted_buckets());
}

Span ObjectCache::span_of(const Command& command) const {
  return {command.offset >> bucket_shift_,
          ((command.offset + command.length - 1) >> bucket_shift_) + 1};
}

ObjectCache::Piece ObjectCache::piece_of(const Command& command, uint64_t index) const {
  const uint64_t start = index << bucket_shift_;
  const uint64_t from = std::max(start, command.offset);
  const uint64_t to = std::min(start + bucket_bytes_, command.offset + command.length);
  return {from - start, from - command.offset, to - std::min(from, to)};
}

bool ObjectCache::holds_writes() const {
  return policy() == WritePolicy::kBack && !loop_.endpoint().must_be_clean();
}

bool ObjectCache::can_hold(const Command& command) const {
  return command.op == Op::kWrite && !command.has(xseg::kForceUnitAccess) && holds_writes() &&
         span_of(command).end <= depot_.file.shape().buckets_per_object;
}

}  // namespace cached
