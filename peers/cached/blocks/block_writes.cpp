#include <cstring>

#include "peers/cached/blocks/block_server.hpp"

namespace cached {

using xseg::Command;
using xseg::Op;
using xseg::Request;
using xseg::Status;
using Turn = xtypes::Xworkq::Turn;

void BlockServer::serve_write(Request request) {
  const Command command = request.command();
  const Span span = span_of(command);
  if (can_buffer(command) && !turns_.is_busy(key_of(request), span) &&
      buffer_what_fits(command, span.begin) == span.end) {
    loop_.counters().add(Counter("writes_buffered"));
    return loop_.endpoint().respond(std::move(request), {.status = Status::kOk});
  }
  loop_.spawn(write(std::move(request)));
}

// A write that cannot be buffered is forwarded, and the client gets the store's reply.
Xjob<> BlockServer::write(Request request) {
  const Command command = request.command();
  Turn turn(turns_, key_of(request), span_of(command));
  co_await turn.comes();
  const bool is_buffered = co_await buffer(command);
  loop_.counters().add(is_buffered ? Counter("writes_buffered") : Counter("writes_forwarded"));
  if (is_buffered) {
    loop_.endpoint().respond(std::move(request), {.status = Status::kOk});
    co_return;
  }
  prepare_write_through(command);
  const uint32_t epoch = shard_.epoch();
  const xseg::Result result = co_await loop_.calls().pass_on(request);
  if (result.status == Status::kOk) cache_written(command, epoch);
}

// Buffers the write's blocks from `index` on, without waiting. Returns the index of the first block
// that needs a load or a free bucket, or the end of the write.
uint64_t BlockServer::buffer_what_fits(const Command& command, uint64_t index) {
  Object* object = shard_.find(command.key);
  for (const uint64_t end = span_of(command).end; index < end; ++index) {
    const auto [in_bucket, in_command, size] = piece_of(command, index);
    const char* const bytes = &command.value[in_command];
    if (object != nullptr && object->at(index)) {
      std::memcpy(shard_.make_dirty(*object, index, in_bucket + size) + in_bucket, bytes, size);
      continue;
    }
    if (size != bucket_bytes_) break;
    object = shard_.put_dirty(command.key, index, bytes, size);
    if (object == nullptr) break;
  }
  return index;
}

Xjob<bool> BlockServer::buffer(const Command& command) {
  const Span span = span_of(command);
  std::string merged;  // The block at `index`, if the write covers only a part of it.
  for (uint64_t index = span.begin; can_buffer(command);) {
    if (merged.empty()) index = buffer_what_fits(command, index);
    if (index == span.end) co_return true;
    const Piece piece = piece_of(command, index);
    if (piece.size != bucket_bytes_ && merged.empty()) {
      const Command load = load_of(command.key, {index, index + 1});
      const xseg::Result loaded = co_await loop_.calls().ask(load);
      if (loaded.status != Status::kOk) break;
      merged = loaded.value;
      command.value.copy(&merged[piece.in_bucket], piece.size, piece.in_command);
    } else if (!merged.empty() && shard_.put_dirty(command.key, index, merged.data(),
                                                   piece.in_bucket + piece.size) != nullptr) {
      merged.clear();
      ++index;
    } else if (flusher_.will_free_buckets()) {
      loop_.counters().add(Counter("waits_for_space"));
      co_await flusher_.progress();
    } else {
      break;
    }
  }
  co_return false;
}

// Applies the change to the dirty buckets in its range, and drops the clean ones (invariant 2).
void BlockServer::prepare_write_through(const Command& command) {
  Object* const object = shard_.find(command.key);
  if (object == nullptr) return;
  const Span span = span_of(command);
  for (uint64_t i = span.begin; i < std::min<uint64_t>(span.end, object->entries.size()); ++i) {
    if (!object->entries[i].is_dirty) continue;
    const auto [in_bucket, in_command, size] = piece_of(command, i);
    if (command.op == Op::kZero) {
      std::memset(shard_.make_dirty(*object, i, 0) + in_bucket, 0, size);
    } else {
      command.value.copy(shard_.make_dirty(*object, i, in_bucket + size) + in_bucket, size,
                         in_command);
    }
  }
  shard_.drop_clean(*object, span);
}

void BlockServer::cache_written(const Command& command, uint32_t epoch) {
  if (command.op != Op::kWrite || policy() == WritePolicy::kAround) return;
  const Span span = span_of(command);
  for (uint64_t index = span.begin; index < span.end; ++index) {
    const Piece piece = piece_of(command, index);
    const Object* const object = shard_.find(command.key);
    if (piece.size == bucket_bytes_ && (object == nullptr || !object->at(index)))
      shard_.put_clean(command.key, index, &command.value[piece.in_command], epoch);
  }
}

// Serves a copy or a delete. The target's dirty buckets may be dropped only after the store has
// succeeded. So this sends a request of its own: a forwarded one could be acknowledged after this
// process has died, with the buckets still there.
Xjob<> BlockServer::replace(Request request) {
  const Command command = request.command();
  Turn turn(turns_, key_of(request));
  co_await turn.comes();
  Status status = Status::kOk;
  if (command.op == Op::kCopy) status = co_await flusher_.flush_anywhere(command.value);
  if (status == Status::kOk) {
    Turn flush_lock(flusher_.flushes(), key_of(request));
    co_await flush_lock.comes();
    if (Object* const object = shard_.find(command.key)) shard_.drop_clean(*object);
    const xseg::Result result = co_await loop_.calls().ask(command);
    status = result.status;
    if (Object* const object = shard_.find(command.key)) {
      if (command.op == Op::kDeleteObject && status == Status::kNotFound) status = Status::kOk;
      if (status == Status::kOk) {
        shard_.drop_all(*object);
        flusher_.record_outcome(command.key, status);
      }
    }
  }
  loop_.endpoint().respond(std::move(request), {.status = status});
}

// Flushes the dirty buckets, and then forwards the request, so that the store also syncs the writes
// that went through.
Xjob<> BlockServer::flush(Request request) {
  Xjob<Status> dirty = request.op() == Op::kFlushObject ? flusher_.flush_anywhere(request.key())
                                                        : flusher_.flush_everything();
  const Status status = co_await dirty;
  if (status == Status::kOk) {
    loop_.endpoint().forward(std::move(request));
  } else {
    loop_.endpoint().respond(std::move(request), {.status = status});
  }
}

}  // namespace cached
