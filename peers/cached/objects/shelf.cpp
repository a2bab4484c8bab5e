#include "peers/cached/objects/shelf.hpp"

#include <cstring>

#include "xtypes/commit.hpp"
#include "xtypes/prefetch.hpp"

namespace cached {
namespace {

xtypes::ListHook<WithClean>& clean_link(Object& object) { return object; }
xtypes::ListHook<WithDirty>& dirty_link(Object& object) { return object; }

}  // namespace

Shelf::Shelf(Depot& depot, unsigned thread, std::atomic<uint64_t>& published)
    : depot_(depot),
      file_(depot.file),
      published_(published),
      buckets_(depot.spare_buckets, file_.shape().buckets / depot.mailboxes.size()),
      numbers_(depot.spare_objects, file_.shape().objects / depot.mailboxes.size()),
      epoch_(epoch()) {
  published = file_.header().start.dirty_bytes.load();
  for (const std::unique_ptr<Object>& object : depot.objects) {
    if (!object || object->thread != thread) continue;
    ++objects_;
    numbers_.note_held(1);
    buckets_.note_held(size_t{object->clean} + object->dirty);
    if (object->clean != 0) with_clean_.push_back(*object);
    if (object->dirty != 0) with_dirty_.push_back(*object);
    dirty_buckets_ += object->dirty;
    dirty_objects_ += object->dirty != 0 ? 1U : 0U;
  }
}

void Shelf::keep_up(xseg::Seconds now) {
  now_ = now;
  const uint32_t latest = epoch();
  if (std::exchange(epoch_, latest) == latest) return;
  while (!with_clean_.empty()) drop_clean(with_clean_.front());
}

void Shelf::share_out() {
  while (buckets_.should_give_back(now_) && evict_buckets()) continue;
  while (numbers_.should_give_back(now_) && evict_object()) continue;
}

void Shelf::prefetch(std::span<const xseg::Request> requests) {
  wanted_.clear();
  for (const xseg::Request& request : requests.first(std::min<size_t>(requests.size(), 32))) {
    const Object* const object = has_range(request.op()) ? recent_of(request.key()) : nullptr;
    if (object == nullptr) continue;
    const uint64_t index = request.command().offset / file_.shape().bucket_bytes;
    if (index < object->entries.size())
      xtypes::prefetch(wanted_.emplace_back(&object->entries[index]));
  }
  for (const Object::Entry* const entry : wanted_) {
    if (!*entry) continue;
    xtypes::prefetch(&file_.record(entry->bucket));
    xtypes::prefetch(file_.bytes(entry->bucket), 256);
  }
}

void Shelf::put_clean(std::string_view name, uint64_t index, const char* bytes, uint32_t epoch) {
  if (epoch == epoch_) put(name, index, bytes, {epoch_, 0});
}

Object* Shelf::put_dirty(std::string_view name, uint64_t index, const char* bytes,
                         size_t dirty_end) {
  return put(name, index, bytes, {epoch_, static_cast<uint32_t>(dirty_end)});
}

char* Shelf::change(Object& object, uint64_t index, size_t dirty_end) {
  Object::Entry& entry = object.entries[index];
  if (!entry.is_dirty) count(object, -1, 1);
  entry.is_dirty = entry.is_used = true;
  entry.is_sent = false;
  object.is_used = true;
  BucketState& state = file_.record(entry.bucket).state;
  xtypes::commit(state, {epoch_, std::max(state.dirty_end, static_cast<uint32_t>(dirty_end))});
  return file_.bytes(entry.bucket);
}

void Shelf::drop_clean(Object& object, Span span) {
  for (uint64_t i = span.begin; i < std::min<uint64_t>(span.end, object.entries.size()); ++i) {
    if (object.entries[i] && !object.entries[i].is_dirty) drop(object, object.entries[i]);
  }
  end_if_empty(object);
}

void Shelf::drop_all(Object& object) {
  for (Object::Entry& entry : object.entries) {
    if (entry) drop(object, entry);
  }
  end_if_empty(object);
}

uint64_t Shelf::dirty_end(const Object& object) const {
  for (size_t index = object.entries.size(); index-- != 0;) {
    const Object::Entry entry = object.entries[index];
    if (entry.is_dirty) return index * file_.shape().bucket_bytes + dirty_end(entry);
  }
  return 0;
}

void Shelf::make_youngest(Object& object) {
  dirty_link(object).unlink();
  with_dirty_.push_back(object);
  object.dirty_since = now_;
}

void Shelf::settle(Object& object, bool is_durable) {
  for (Object::Entry& entry : object.entries) {
    if (entry.is_sent && is_durable) {
      xtypes::commit(file_.record(entry.bucket).state, {epoch_, 0});
      entry.is_dirty = false;
      count(object, 1, -1);
    }
    entry.is_sent = false;
  }
}

bool Shelf::is_too_dirty() const {
  const unsigned percent = depot_.settings.dirty_percent;
  return dirty_buckets_ * 100 > std::max(buckets_.fair(), buckets_.held()) * percent ||
         dirty_objects_ * 100 > std::max(numbers_.fair(), numbers_.held()) * percent;
}

Object* Shelf::put(std::string_view name, uint64_t index, const char* bytes, BucketState state) {
  if (index >= file_.shape().buckets_per_object) return nullptr;
  const std::optional<uint32_t> bucket = buckets_.take(now_, [this] { return evict_buckets(); });
  if (!bucket) return nullptr;
  Object* object = find(name);
  if (object == nullptr) object = add_object(name);
  if (object == nullptr) {
    buckets_.give_back(*bucket);
    return nullptr;
  }
  assert(!object->at(index));
  if (index >= object->entries.size()) object->entries.resize(index + 1);
  object->entries[index].bucket = *bucket & Shape::kMostBuckets;
  object->entries[index].is_dirty = state.is_dirty();
  count(*object, state.is_dirty() ? 0 : 1, state.is_dirty() ? 1 : 0);
  std::memcpy(file_.bytes(*bucket), bytes, file_.shape().bucket_bytes);
  BucketRecord& record = file_.record(*bucket);
  record.object = object->number;
  record.index = static_cast<uint32_t>(index);
  xtypes::commit(record.state, state);  // The layout's invariant 1.
  return object;
}

Object* Shelf::add_object(std::string_view name) {
  const std::optional<uint32_t> number = numbers_.take(now_, [this] { return evict_object(); });
  if (!number) return nullptr;
  while (!depot_.catalog.add(name, *number)) {
    if (evict_object()) continue;
    numbers_.give_back(*number);
    return nullptr;
  }
  Object& object = *(depot_.objects[*number] = std::make_unique<Object>());
  object.name = name;
  object.number = *number;
  ++objects_;
  return &object;
}

// A bucket is counted as dirty before its record says so, and until after it no longer does.
void Shelf::count(Object& object, int clean, int dirty) {
  object.clean += static_cast<uint32_t>(clean);
  if (object.clean == 0) clean_link(object).unlink();
  if (object.clean != 0 && !clean_link(object).is_linked()) with_clean_.push_back(object);
  if (dirty == 0) return;

  if (object.dirty == 0) {
    make_youngest(object);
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
  published_ += bytes;
}

void Shelf::drop(Object& object, Object::Entry& entry) {
  xtypes::commit(file_.record(entry.bucket).state, {});
  count(object, entry.is_dirty ? 0 : -1, entry.is_dirty ? -1 : 0);
  buckets_.give_back(entry.bucket);
  entry = {};
}

void Shelf::end_if_empty(Object& object) {
  if (object.clean != 0 || object.dirty != 0) return;
  const uint32_t number = object.number;
  recent_of(object.name) = nullptr;
  depot_.catalog.remove(object.name);
  depot_.objects[number].reset();
  --objects_;
  numbers_.give_back(number);
}

Object& Shelf::next_to_evict() {
  with_clean_.splice(with_clean_.end(), with_clean_, with_clean_.begin());
  return with_clean_.back();
}

// Drops an object's valid buckets, but those that were used since it was last here.
bool Shelf::evict_buckets() {
  const size_t before = buckets();
  while (buckets() == before && !with_clean_.empty()) {
    Object& object = next_to_evict();
    for (Object::Entry& entry : object.entries) {
      if (entry && !entry.is_dirty && !entry.is_used) drop(object, entry);
      if (!entry.is_dirty) entry.is_used = false;
    }
    end_if_empty(object);
  }
  evicted_buckets_ += before - buckets();
  return buckets() != before;
}

// An object with dirty buckets is flushed first. If it is used meanwhile, it stays.
bool Shelf::evict_object() {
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
