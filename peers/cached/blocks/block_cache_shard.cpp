#include "peers/cached/blocks/block_cache_shard.hpp"

#include <cstring>

#include "xtypes/commit.hpp"
#include "xtypes/prefetch.hpp"

namespace cached {
namespace {

xtypes::ListHook<WithClean>& clean_link(Object& object) { return object; }
xtypes::ListHook<WithDirty>& dirty_link(Object& object) { return object; }

}  // namespace

BlockCacheShard::BlockCacheShard(BlockCache& cache, unsigned thread,
                                 std::atomic<uint64_t>& port_dirty_bytes)
    : cache_(cache),
      file_(cache.file),
      port_dirty_bytes_(port_dirty_bytes),
      buckets_(cache.free_buckets, file_.shape().buckets / cache.flush_queues.size()),
      numbers_(cache.free_numbers, file_.shape().objects / cache.flush_queues.size()),
      epoch_(epoch()) {
  port_dirty_bytes = file_.header().start.dirty_bytes.load();
  for (const std::unique_ptr<Object>& object : cache.objects) {
    if (!object || object->thread != thread) continue;
    ++objects_;
    numbers_.add_held(1);
    buckets_.add_held(size_t{object->clean} + object->dirty);
    if (object->clean != 0) with_clean_.push_back(*object);
    if (object->dirty != 0) with_dirty_.push_back(*object);
    dirty_buckets_ += object->dirty;
    dirty_objects_ += object->dirty != 0 ? 1U : 0U;
  }
}

void BlockCacheShard::begin_batch(xseg::Seconds now) {
  now_ = now;
  const uint32_t latest = epoch();
  if (std::exchange(epoch_, latest) == latest) return;
  while (!with_clean_.empty()) drop_clean(with_clean_.front());
}

void BlockCacheShard::release_excess() {
  while (buckets_.should_release(now_) && evict_buckets()) continue;
  while (numbers_.should_release(now_) && evict_object()) continue;
}

void BlockCacheShard::prefetch(std::span<const xseg::Request> requests) {
  prefetched_.clear();
  for (const xseg::Request& request : requests.first(std::min<size_t>(requests.size(), 32))) {
    const Object* const object = has_range(request.op()) ? recent_of(request.key()) : nullptr;
    if (object == nullptr) continue;
    const uint64_t index = request.command().offset / file_.shape().bucket_bytes;
    if (index < object->entries.size())
      xtypes::prefetch(prefetched_.emplace_back(&object->entries[index]));
  }
  for (const Object::Entry* const entry : prefetched_) {
    if (!*entry) continue;
    xtypes::prefetch(&file_.record(entry->bucket));
    xtypes::prefetch(file_.bytes(entry->bucket), 256);
  }
}

char* BlockCacheShard::make_dirty(Object& object, uint64_t index, size_t dirty_end) {
  Object::Entry& entry = object.entries[index];
  if (!entry.is_dirty) adjust_counts(object, -1, 1);
  entry.is_dirty = entry.is_used = true;
  entry.is_sent = false;
  object.is_used = true;
  BucketState& state = file_.record(entry.bucket).state;
  xtypes::commit(state, {epoch_, std::max(state.dirty_end, static_cast<uint32_t>(dirty_end))});
  return file_.bytes(entry.bucket);
}

void BlockCacheShard::drop_clean(Object& object, Span span) {
  for (uint64_t i = span.begin; i < std::min<uint64_t>(span.end, object.entries.size()); ++i)
    if (object.entries[i] && !object.entries[i].is_dirty) drop(object, object.entries[i]);
  remove_if_empty(object);
}

void BlockCacheShard::drop_all(Object& object) {
  for (Object::Entry& entry : object.entries)
    if (entry) drop(object, entry);
  remove_if_empty(object);
}

uint64_t BlockCacheShard::dirty_end(const Object& object) const {
  for (size_t index = object.entries.size(); index-- != 0;) {
    const Object::Entry entry = object.entries[index];
    if (entry.is_dirty) return index * file_.shape().bucket_bytes + dirty_end(entry);
  }
  return 0;
}

void BlockCacheShard::reset_dirty_age(Object& object) {
  dirty_link(object).unlink();
  with_dirty_.push_back(object);
  object.dirty_since = now_;
}

void BlockCacheShard::finish_flush(Object& object, bool is_durable) {
  for (Object::Entry& entry : object.entries) {
    if (entry.is_sent && is_durable) {
      xtypes::commit(file_.record(entry.bucket).state, {epoch_, 0});
      entry.is_dirty = false;
      adjust_counts(object, 1, -1);
    }
    entry.is_sent = false;
  }
}

bool BlockCacheShard::is_too_dirty() const {
  const unsigned percent = cache_.settings.dirty_percent;
  return dirty_buckets_ * 100 > std::max(buckets_.fair(), buckets_.held()) * percent ||
         dirty_objects_ * 100 > std::max(numbers_.fair(), numbers_.held()) * percent;
}

Object* BlockCacheShard::put(std::string_view name, uint64_t index, const char* bytes,
                             BucketState state) {
  if (index >= file_.shape().buckets_per_object) return nullptr;
  const std::optional<uint32_t> bucket = buckets_.take(now_, [this] { return evict_buckets(); });
  if (!bucket) return nullptr;
  Object* object = find(name);
  if (object == nullptr) object = add_object(name);
  if (object == nullptr) {
    buckets_.release(*bucket);
    return nullptr;
  }
  assert(!object->at(index));
  object->attach(index, *bucket, state.is_dirty());
  adjust_counts(*object, state.is_dirty() ? 0 : 1, state.is_dirty() ? 1 : 0);
  std::memcpy(file_.bytes(*bucket), bytes, file_.shape().bucket_bytes);
  BucketRecord& record = file_.record(*bucket);
  record.object = object->number;
  record.index = static_cast<uint32_t>(index);
  xtypes::commit(record.state, state);  // Invariant 1 of layout.hpp.
  return object;
}

Object* BlockCacheShard::add_object(std::string_view name) {
  const std::optional<uint32_t> number = numbers_.take(now_, [this] { return evict_object(); });
  if (!number) return nullptr;
  while (!cache_.object_index.add(name, *number)) {
    if (evict_object()) continue;
    numbers_.release(*number);
    return nullptr;
  }
  ++objects_;
  return (cache_.objects[*number] = std::make_unique<Object>(name, *number)).get();
}

// Adds to the object's numbers of clean and dirty buckets, and updates the lists and totals.
// Callers count a bucket as dirty before its record says so, and until after the record is clean,
// so a kill never leaves the file's total too low.
void BlockCacheShard::adjust_counts(Object& object, int clean, int dirty) {
  object.clean += static_cast<uint32_t>(clean);
  if (object.clean == 0) clean_link(object).unlink();
  if (object.clean != 0 && !clean_link(object).is_linked()) with_clean_.push_back(object);
  if (dirty == 0) return;

  if (object.dirty == 0) {
    reset_dirty_age(object);
    ++dirty_objects_;
  }
  object.dirty += static_cast<uint32_t>(dirty);
  if (object.dirty == 0) {
    dirty_link(object).unlink();
    --dirty_objects_;
  }
  dirty_buckets_ += static_cast<size_t>(dirty);
  const uint64_t bytes = static_cast<uint64_t>(dirty) * file_.shape().bucket_bytes;
  file_.header().start.dirty_bytes += bytes;
  port_dirty_bytes_ += bytes;
}

void BlockCacheShard::drop(Object& object, Object::Entry& entry) {
  xtypes::commit(file_.record(entry.bucket).state, {});
  adjust_counts(object, entry.is_dirty ? 0 : -1, entry.is_dirty ? -1 : 0);
  buckets_.release(entry.bucket);
  entry = {};
}

void BlockCacheShard::remove_if_empty(Object& object) {
  if (object.clean != 0 || object.dirty != 0) return;
  const uint32_t number = object.number;
  recent_of(object.name) = nullptr;
  cache_.object_index.remove(object.name);
  cache_.objects[number].reset();
  --objects_;
  numbers_.release(number);
}

Object& BlockCacheShard::next_to_evict() {
  with_clean_.splice(with_clean_.end(), with_clean_, with_clean_.begin());
  return with_clean_.back();
}

// The CLOCK algorithm: drops the next object's clean buckets, except those that were used since
// eviction last visited it.
bool BlockCacheShard::evict_buckets() {
  const size_t before = buckets();
  while (buckets() == before && !with_clean_.empty()) {
    Object& object = next_to_evict();
    for (Object::Entry& entry : object.entries) {
      if (entry && !entry.is_dirty && !entry.is_used) drop(object, entry);
      if (!entry.is_dirty) entry.is_used = false;
    }
    remove_if_empty(object);
  }
  evicted_buckets_ += before - buckets();
  return buckets() != before;
}

// Skips objects with dirty buckets, which have to be flushed first, and those that were used since
// eviction last visited them.
bool BlockCacheShard::evict_object() {
  while (objects_ > dirty_objects_) {
    Object& object = next_to_evict();
    if (object.dirty != 0 || std::exchange(object.is_used, false)) continue;
    evicted_buckets_ += object.clean;
    drop_clean(object);
    return true;
  }
  return false;
}

}  // namespace cached
