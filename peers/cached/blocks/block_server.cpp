#include "peers/cached/blocks/block_server.hpp"

#include <bit>

namespace cached {

using xseg::Command;
using xseg::Op;
using xseg::Status;

BlockServer::BlockServer(BlockCache& cache, unsigned thread, xseg::Loop& loop)
    : cache_(cache),
      loop_(loop),
      bucket_bytes_(cache.file.shape().bucket_bytes),
      bucket_shift_(static_cast<unsigned>(std::countr_zero(bucket_bytes_))),
      shard_(cache, thread, loop.binding().dirty_bytes()),
      flusher_(cache, thread, shard_, loop),
      turns_(loop.scheduler()) {
  on_tick();
}

void BlockServer::begin_batch(std::span<const xseg::Request> requests) {
  shard_.begin_batch(loop_.now());
  shard_.prefetch(requests);
  bytes_since_replies_ = 0;
  // Replies leave after each half of a batch of 4 KiB requests, and after each large request.
  bytes_between_replies_ = std::max<size_t>(requests.size(), 4) * 2048;
}

void BlockServer::serve(xseg::Request request) {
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
      return loop_.spawn(serve_info(std::move(request)));
    case Op::kCopy:
    case Op::kDeleteObject:
      return loop_.spawn(replace(std::move(request)));
    case Op::kFlushObject:
    case Op::kFlushObjects:
      return loop_.spawn(flush(std::move(request)));
    default:
      // A write that is newer than this program could change what the buckets hold.
      xseg::Result result{Status::kUnsupported};
      if (request.op() == Op::kControl) result = answer_policy(request.key());
      return loop_.endpoint().respond(std::move(request), result);
  }
}

xseg::Result BlockServer::answer_policy(std::string_view topic) const {
  if (topic != kPolicyTopic) {
    const auto* const word = std::ranges::find(kWritePolicies, topic.substr(topic.find(' ') + 1));
    if (word == kWritePolicies.end())
      return {Status::kMalformed, "write-policy takes writethrough, writeback or writearound"};
    const auto wanted = static_cast<WritePolicy>(word - kWritePolicies.begin());
    if (wanted == WritePolicy::kBack && !cache_.settings.may_write_back) {
      return {Status::kDenied,
              "write-back needs the buckets in /dev/shm, which had no room for them at start"};
    }
    cache_.file.header().policy = wanted;
  }
  return {Status::kOk, kWritePolicies.at(static_cast<size_t>(policy()))};
}

void BlockServer::on_tick() {
  shard_.begin_batch(loop_.now());
  shard_.release_excess();
  const xseg::Counters counters = loop_.counters();
  counters.set(Counter("objects"), shard_.objects());
  counters.set(Counter("buckets"), shard_.buckets());
  counters.set(Counter("evicted_buckets"), shard_.evicted_buckets());
}

Span BlockServer::span_of(const Command& command) const {
  return {command.offset >> bucket_shift_,
          ((command.offset + command.length - 1) >> bucket_shift_) + 1};
}

BlockServer::Piece BlockServer::piece_of(const Command& command, uint64_t index) const {
  const uint64_t start = index << bucket_shift_;
  const uint64_t from = std::max(start, command.offset);
  const uint64_t to = std::min(start + bucket_bytes_, command.offset + command.length);
  return {from - start, from - command.offset, to - std::min(from, to)};
}

bool BlockServer::can_buffer(const Command& command) const {
  return command.op == Op::kWrite && !command.has(xseg::kForceUnitAccess) && buffers_writes() &&
         span_of(command).end <= cache_.file.shape().buckets_per_object;
}

}  // namespace cached
