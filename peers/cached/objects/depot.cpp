#include "peers/cached/objects/depot.hpp"

#include "xtypes/commit.hpp"

namespace cached {
namespace {

// False if the bucket is free.
bool recover_bucket(Depot& depot, uint32_t bucket) {
  BucketRecord& record = depot.file.record(bucket);
  if (!record.state.is_dirty() && record.state.epoch != depot.file.header().epoch) {
    if (record.state.epoch != BucketState::kInvalid) xtypes::commit(record.state, {});
    return false;
  }
  if (record.object >= depot.objects.size() || !depot.objects[record.object] ||
      record.index >= depot.file.shape().buckets_per_object ||
      depot.objects[record.object]->at(record.index)) {
    throw xseg::Error(
        "the bucket file is damaged. Stop the server, and remove the segment with `xseg destroy`.");
  }
  Object& object = *depot.objects[record.object];
  if (record.index >= object.entries.size()) object.entries.resize(record.index + size_t{1});
  object.entries[record.index].bucket = bucket & Shape::kMostBuckets;
  object.entries[record.index].is_dirty = record.state.is_dirty();
  ++(record.state.is_dirty() ? object.dirty : object.clean);
  return true;
}

}  // namespace

Depot::Depot(BucketFile& bucket_file, const Settings& own_settings, unsigned threads,
             std::function<unsigned(std::string_view)> own_thread_of)
    : file(bucket_file),
      settings(own_settings),
      thread_of(std::move(own_thread_of)),
      catalog(file.catalog(), {xseg::hash_key, file.header().hash_seed}),
      objects(file.shape().objects),
      mailboxes(threads) {
  catalog.for_each([this](std::string_view name, uint32_t number) {
    Object& object = *(objects.at(number) = std::make_unique<Object>());
    object.name = name;
    object.number = number;
    object.thread = thread_of(name);
  });
  // From the end, so that what is taken first lies in order.
  for (uint32_t bucket = file.shape().buckets; bucket-- != 0;) {
    if (!recover_bucket(*this, bucket)) spare_buckets.add(bucket);
  }
  uint64_t dirty = 0;
  for (uint32_t number = file.shape().objects; number-- != 0;) {
    std::unique_ptr<Object>& object = objects[number];
    if (object && object->entries.empty()) {
      catalog.remove(object->name);
      object.reset();
    }
    if (object) dirty += object->dirty;
    if (!object) spare_objects.add(number);
  }
  file.header().start.dirty_bytes = dirty * file.shape().bucket_bytes;
}

}  // namespace cached
