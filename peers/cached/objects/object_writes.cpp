#include <cstring>

#include "peers/cached/objects/object_cache.hpp"

namespace cached {

using xseg::Command;
using xseg::Op;
using xseg::Request;
using xseg::Status;
using Turn = xtypes::Xworkq::Turn;

void ObjectCache::serve_write(Request request) {
  const Command command = request.command();
  const Span span = span_of(command);
  if (can_hold(command) && !turns_.is_busy(key_of(request), span) &&
      hold_what_fits(command, span.begin) == span.end) {
    loop_.counters().add(Counter("writes_held"));
    return loop_.endpoint().respond(std::move(request), {.status = Status::kOk});
  }
  loop_.spawn(write(std::move(request)));
}

// A write that cannot be held goes through, and gets the store's own answer.
Xjob<> ObjectCache::write(Request request) {
  const Command command = request.command();
  Turn turn(turns_, key_of(request), span_of(command));
  co_await turn.comes();
  const bool is_held = co_await hold(command);
  loop_.counters().add(is_held ? Counter("writes_held") : Counter("writes_passed"));
  if (is_held) {
    loop_.endpoint().respond(std::move(request), {.status = Status::kOk});
    co_return;
  }
  make_way(command);
  const uint32_t epoch = shelf_.epoch();
  const xseg::Result result = co_await loop_.calls().pass_on(request);
  if (result.status == Status::kOk) keep_written(command, epoch);
}

// Returns the index of the first bucket that needs a load, or room.
uint64_t ObjectCache::hold_what_fits(const Command& command, uint64_t index) {
  Object* object = shelf_.find(command.key);
  for (const uint64_t end = span_of(command).end; index < end; ++index) {
    const auto [in_bucket, in_command, size] = piece_of(command, index);
    const char* const bytes = &command.value[in_command];
    if (object != nullptr && object->at(index)) {
      std::memcpy(shelf_.change(*object, index, in_bucket + size) + in_bucket, bytes, size);
      continue;
    }
    if (size != bucket_bytes_) break;
    object = shelf_.put_dirty(command.key, index, bytes, size);
    if (object == nullptr) break;
  }
  return index;
}

Xjob<bool> ObjectCache::hold(const Command& command) {
  const Span span = span_of(command);
  std::string merged;  // The bucket at `index`, if the write covers only a part of it.
  for (uint64_t index = span.begin; can_hold(command);) {
    if (merged.empty()) index = hold_what_fits(command, index);
    if (index == span.end) co_return true;
    const Piece piece = piece_of(command, index);
    if (piece.size != bucket_bytes_ && merged.empty()) {
      const Command load = load_of(command.key, {index, index + 1});
      const xseg::Result loaded = co_await loop_.calls().ask(load);
      if (loaded.status != Status::kOk) break;
      merged = loaded.value;
      command.value.copy(&merged[piece.in_bucket], piece.size, piece.in_command);
    } else if (!merged.empty() && shelf_.put_dirty(command.key, index, merged.data(),
                                                   piece.in_bucket + piece.size) != nullptr) {
      merged.clear();
      ++index;
    } else if (flusher_.will_make_room()) {
      loop_.counters().add(Counter("waits_for_room"));
      co_await flusher_.progress();
    } else {
      break;
    }
  }
  co_return false;
}

// Invariant 2.
void ObjectCache::make_way(const Command& command) {
  Object* const object = shelf_.find(command.key);
  if (object == nullptr) return;
  const Span span = span_of(command);
  for (uint64_t i = span.begin; i < std::min<uint64_t>(span.end, object->entries.size()); ++i) {
    if (!object->entries[i].is_dirty) continue;
    const auto [in_bucket, in_command, size] = piece_of(command, i);
    if (command.op == Op::kZero) {
      std::memset(shelf_.change(*object, i, 0) + in_bucket, 0, size);
    } else {
      command.value.copy(shelf_.change(*object, i, in_bucket + size) + in_bucket, size, in_command);
    }
  }
  shelf_.drop_clean(*object, span);
}

void ObjectCache::keep_written(const Command& command, uint32_t epoch) {
  if (command.op != Op::kWrite || policy() == WritePolicy::kAround) return;
  const Span span = span_of(command);
  for (uint64_t index = span.begin; index < span.end; ++index) {
    const Piece piece = piece_of(command, index);
    const Object* const object = shelf_.find(command.key);
    if (piece.size == bucket_bytes_ && (object == nullptr || !object->at(index))) {
      shelf_.put_clean(command.key, index, &command.value[piece.in_command], epoch);
    }
  }
}

// A copy or a delete. Dirty buckets go only once the store has done it, so the request is not
// forwarded: its reply must not outlive this process while they are still there.
Xjob<> ObjectCache::replace(Request request) {
  const Command command = request.command();
  Turn turn(turns_, key_of(request));
  co_await turn.comes();
  Status status = Status::kOk;
  if (command.op == Op::kCopy) status = co_await flusher_.flush_anywhere(command.value);
  if (status == Status::kOk) {
    Turn no_flush(flusher_.flushes(), key_of(request));
    co_await no_flush.comes();
    if (Object* const object = shelf_.find(command.key)) shelf_.drop_clean(*object);
    const xseg::Result result = co_await loop_.calls().ask(command);
    status = result.status;
    if (Object* const object = shelf_.find(command.key)) {
      if (command.op == Op::kDeleteObject && status == Status::kNotFound) status = Status::kOk;
      if (status == Status::kOk) {
        shelf_.drop_all(*object);
        flusher_.note_outcome(command.key, status);
      }
    }
  }
  loop_.endpoint().respond(std::move(request), {.status = status});
}

// The store is asked too, for the writes that went through.
Xjob<> ObjectCache::flush(Request request) {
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
