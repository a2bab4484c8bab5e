#include "peers/cached/blocks/block_cache.hpp"

#include "xtypes/commit.hpp"

namespace cached {
namespace {

// Attaches a valid or dirty bucket to its object. Returns false if the bucket is free.
bool recover_bucket(BlockCache& cache, uint32_t bucket) {
  BucketRecord& record = cache.file.record(bucket);
  if (!record.state.is_dirty() && record.state.epoch != cache.file.header().epoch) {
    if (record.state.epoch != BucketState::kInvalid) xtypes::commit(record.state, {});
    return false;
  }
  if (record.object >= cache.objects.size() || !cache.objects[record.object] ||
      record.index >= cache.file.shape().buckets_per_object ||
      cache.objects[record.object]->at(record.index)) {
    throw xseg::Error(
        "the bucket file is damaged. Stop the server, and remove the segment with `xseg destroy`.");
  }
  Object& object = *cache.objects[record.object];
  object.attach(record.index, bucket, record.state.is_dirty());
  ++(record.state.is_dirty() ? object.dirty : object.clean);
  return true;
}

}  // namespace

BlockCache::BlockCache(BucketFile& own_file, const Settings& own_settings, unsigned threads,
                       std::function<unsigned(std::string_view)> thread_of_object)
    : file(own_file),
      settings(own_settings),
      thread_of(std::move(thread_of_object)),
      object_index(file.object_index(), {xseg::hash_key, file.header().hash_seed}),
      objects(file.shape().objects),
      flush_queues(threads) {
  object_index.for_each([this](std::string_view name, uint32_t number) {
    objects.at(number) = std::make_unique<Object>(name, number);
    objects[number]->thread = thread_of(name);
  });
  // Backwards, so that the free list hands out buckets in ascending order.
  for (uint32_t bucket = file.shape().buckets; bucket-- != 0;)
    if (!recover_bucket(*this, bucket)) free_buckets.add(bucket);
  uint64_t dirty = 0;
  for (uint32_t number = file.shape().objects; number-- != 0;) {
    std::unique_ptr<Object>& object = objects[number];
    if (object && object->entries.empty())
      object_index.remove(std::exchange(object, nullptr)->name);
    if (object) dirty += object->dirty;
    if (!object) free_numbers.add(number);
  }
  file.header().start.dirty_bytes = dirty * file.shape().bucket_bytes;
}

}  // namespace cached
